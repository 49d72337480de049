//! Copying functions, methods and a file's main code.

use super::{Copier, Note, Step};
use crate::zend::{LocalCell, ZStr, sys};
use std::ptr;

/// It gets a function's instructions and its name, if it has one. It must not call PHP.
type Prepare = unsafe fn(&mut [sys::zend_op], Option<&ZStr>);

static PREPARE: LocalCell<Option<Prepare>> = LocalCell::new(None);

/// From now on `prepare` sees all instructions that are copied, when their operands are in place.
pub fn prepare_instructions_with(prepare: Option<Prepare>) {
    PREPARE.set(prepare);
}

/// # Safety
/// `first` must be the start of the function's instructions, which must be complete and ours.
pub(super) unsafe fn prepare(code: *const sys::zend_op_array, first: *mut sys::zend_op) {
    // SAFETY: the caller's promise, and a name is null or a live string.
    PREPARE.get().inspect(|prepare| unsafe {
        let name = (*code).function_name.as_ref().map(|name| ZStr::from_raw(name));
        prepare(std::slice::from_raw_parts_mut(first, (*code).last as usize), name);
    });
}

impl Copier<'_, '_> {
    /// Any pointer to a function: a table's entry, a prototype, a magic method.
    pub(super) unsafe fn function(&mut self, field: *mut *mut sys::zend_function) -> Step {
        // SAFETY: the module's contract, and the type says which member of the union a function is.
        unsafe {
            let Some(original) = (*field).as_ref().map(|function| function.common) else { return Ok(()) };
            if !sys::is(original.type_, sys::ZEND_INTERNAL_FUNCTION) {
                return self.user_function(field.cast());
            } else if original.fn_flags & sys::ZEND_ACC_ARENA_ALLOCATED == 0 {
                self.note(field, Note::Pointer);
                return Ok(());
            }
            // An inherited copy of a built-in method. It goes on sharing the original's per-request pointer.
            self.each(field.cast::<*mut sys::zend_internal_function>(), 1, |copier, method| {
                copier.note(method, Note::Foreign);
                if !super::is_internal(original.scope) {
                    // An enum has such methods of its own.
                    copier.refer_to_class(&raw mut (*method).scope);
                    #[cfg(caches_of_built_ins)]
                    copier.slot_if(&raw mut (*method).run_time_cache__ptr, true)?;
                }
                copier.function(&raw mut (*method).prototype)
            })
        }
    }

    pub(super) unsafe fn user_function(&mut self, field: *mut *mut sys::zend_op_array) -> Step {
        // SAFETY: the module's contract.
        unsafe { self.each(field, 1, |copier, function| copier.finish_function(function)) }
    }

    unsafe fn finish_function(&mut self, function: *mut sys::zend_op_array) -> Step {
        // SAFETY: the module's contract.
        unsafe {
            // The methods of a class that is not linked yet are only ever run through a linked copy.
            let can_run = (*function).scope.as_ref().is_none_or(|class| class.ce_flags & sys::ZEND_ACC_LINKED != 0);
            (*function).fn_flags |= sys::ZEND_ACC_IMMUTABLE;
            self.slot_if(&raw mut (*function).run_time_cache__ptr, can_run)?;
            self.body(function, can_run)
        }
    }

    /// The closures of a method get a head of their own for each linked class, with that class as their scope.
    ///
    /// Plain PHP sets that scope when it first makes the closure, and all that it makes in the same scope then share one
    /// run-time cache. It cannot write to shared code, where each would start with an empty cache.
    unsafe fn inner_functions(&mut self, code: *mut sys::zend_op_array, can_run: bool) -> Step {
        // SAFETY: the module's contract. The count is that of the array beside it.
        unsafe {
            let (field, count, scope) =
                (&raw mut (*code).dynamic_func_defs, (*code).num_dynamic_func_defs as usize, (*code).scope);
            let is_own_method =
                can_run && !scope.is_null() && !self.is_shared(scope) && (*scope).ce_flags & sys::ZEND_ACC_TRAIT == 0;
            if !is_own_method || count == 0 {
                return self.each(field, count, |copier, inner| copier.user_function(inner));
            }
            self.note(field, Note::Pointer);
            *field = self.duplicate(*field, count)?;
            (0..count).map(|index| (*field).add(index)).try_for_each(|inner| {
                if (**inner).fn_flags & sys::ZEND_ACC_CLOSURE == 0 {
                    return self.user_function(inner);
                }
                self.note(inner, Note::Pointer);
                *inner = self.duplicate(*inner, 1)?;
                ((**inner).scope, (**inner).prototype) = (scope, ptr::null_mut());
                self.finish_function(*inner)
            })
        }
    }

    /// It gets no slot for its run-time cache: each include runs a copy with a cache of its own.
    pub(super) unsafe fn main_code(&mut self, main: *mut sys::zend_op_array) -> Step {
        // SAFETY: the module's contract.
        unsafe {
            (*main).run_time_cache__ptr = ptr::null_mut();
            self.body(main, true)
        }
    }

    unsafe fn body(&mut self, code: *mut sys::zend_op_array, can_run: bool) -> Step {
        // SAFETY: the module's contract. Each count is that of the array beside it.
        unsafe {
            self.note(code, Note::Function);
            (*code).refcount = ptr::null_mut();
            let has_statics = can_run && !(*code).static_variables.is_null();
            self.slot_if(&raw mut (*code).static_variables_ptr__ptr, has_statics)?;
            self.instructions(code)?;
            self.parameters(code)?;
            self.array(&raw mut (*code).static_variables, |copier, value| copier.value(value))?;
            self.each(&raw mut (*code).vars, (*code).last_var as usize, |copier, name| copier.string(name))?;
            self.each(&raw mut (*code).live_range, (*code).last_live_range as usize, |_, _| Ok(()))?;
            self.each(&raw mut (*code).try_catch_array, (*code).last_try_catch as usize, |_, _| Ok(()))?;
            self.string(&raw mut (*code).function_name)?;
            self.string(&raw mut (*code).filename)?;
            self.comment(&raw mut (*code).doc_comment)?;
            self.attributes(&raw mut (*code).attributes)?;
            self.inner_functions(code, can_run)?;
            if (*code).scope.is_null() {
                // The engine leaves it unset outside a class.
                (*code).prototype = ptr::null_mut();
            }
            self.refer_to_class(&raw mut (*code).scope);
            self.function(&raw mut (*code).prototype)?;
            #[cfg(property_hooks)]
            self.property((&raw mut (*code).prop_info).cast())?;

            // Other Zend extensions keep data of their own in an op array.
            (*code).reserved.iter().filter(|mark| !mark.is_null()).for_each(|mark| self.note(mark, Note::Foreign));
            if let size @ 1.. = sys::zend_extensions_op_array_persist_calc(code) {
                self.note(code, Note::Foreign);
                sys::zend_extensions_op_array_persist(code, self.writer.allocate(size)?.as_ptr().cast());
            }
            Ok(())
        }
    }

    /// A constant operand is an offset from its instruction to its literal. Jumps are relative, and stay as they are.
    unsafe fn instructions(&mut self, code: *mut sys::zend_op_array) -> Step {
        // SAFETY: the module's contract. The literals move as a block, so one distance corrects every operand.
        unsafe {
            let distance = move || (*code).literals.addr().wrapping_sub((*code).opcodes.addr());
            let (before, count) = (distance(), (*code).last as usize);
            self.once(&raw mut (*code).opcodes, count * size_of::<sys::zend_op>(), |copier, first| {
                copier.each(&raw mut (*code).literals, (*code).last_literal as usize, |copier, literal| {
                    // Such a literal holds the attributes of a constant.
                    if cfg!(attributes_on_constants) && (*literal).u1.type_info == sys::IS_PTR {
                        return copier.attributes((&raw mut (*literal).value.ptr).cast());
                    }
                    copier.value(literal)
                })?;
                let shift = distance().wrapping_sub(before) as u32;
                for instruction in std::slice::from_raw_parts_mut(first, count) {
                    let is_constant = |kind: u8| u32::from(kind) == sys::IS_CONST;
                    if is_constant(instruction.op2_type) {
                        instruction.op2.constant = instruction.op2.constant.wrapping_add(shift);
                    }
                    if is_constant(instruction.op1_type) {
                        instruction.op1.constant = instruction.op1.constant.wrapping_add(shift);
                        // These have faster handlers for a literal that is not counted, as none is now.
                        if matches!(
                            instruction.opcode.into(),
                            sys::ZEND_SEND_VAL | sys::ZEND_SEND_VAL_EX | sys::ZEND_QM_ASSIGN
                        ) {
                            sys::zend_vm_set_opcode_handler_ex(instruction, 0, 0, 0);
                        }
                    }
                    let handler = (&raw const instruction.handler).cast::<usize>();
                    copier.note(handler, Note::Handler(*handler));
                }
                prepare(code, first);
                Ok(())
            })?;
            // For a second function with the same instructions, this finds the copy.
            self.each(&raw mut (*code).literals, (*code).last_literal as usize, |_, _| Ok(()))
        }
    }

    /// The return type lies before the first parameter, and a variadic one after the last.
    unsafe fn parameters(&mut self, code: *mut sys::zend_op_array) -> Step {
        // SAFETY: the module's contract.
        unsafe {
            let has = |flag| usize::from((*code).fn_flags & flag != 0);
            let (before, after) = (has(sys::ZEND_ACC_HAS_RETURN_TYPE), has(sys::ZEND_ACC_VARIADIC));
            let field = &raw mut (*code).arg_info;
            *field = (*field).wrapping_sub(before);
            self.each(field, before + (*code).num_args as usize + after, |copier, parameter| {
                copier.string(&raw mut (*parameter).name)?;
                (*parameter).default_value = ptr::null_mut();
                copier.declared_type(&raw mut (*parameter).type_)
            })?;
            *field = (*field).wrapping_add(before);
            Ok(())
        }
    }
}
