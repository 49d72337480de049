//! Running the engine's optimizer on a unit, so that nothing that can differ between two runs of it is folded in.

use super::unit::{Binding, LocalUnit, Unit};
use crate::zend::{ZArray, ZStr, Zval, bailout, elements, sys};
use std::{ptr, slice};

/// The pass that follows constants through variables and calls of built-in functions.
const PROPAGATION: i64 = 1 << 7;

#[derive(Clone, Copy)]
pub struct Optimization {
    /// A bit for each pass.
    pub level: i64,
    pub debug_level: i64,
}

impl Optimization {
    pub(super) const NONE: Self = Self { level: 0, debug_level: 0 };
}

impl LocalUnit {
    /// Lists its bindings, and optimizes it.
    pub(super) fn finish(&mut self, optimization: Optimization) {
        // Listed first: the optimizer drops a declaration that is never reached, though the class is still hoisted.
        let count = self.delayed_declarations().count();
        // SAFETY: the list has room for that many, and the unit takes it and the references over.
        let bindings = unsafe {
            let list = sys::_safe_emalloc(count, size_of::<Binding>(), 0).cast::<Binding>();
            for (index, (_, position, names)) in self.delayed_declarations().enumerate() {
                let names = names.map(|name| ZStr::from_raw(name).share().into_raw());
                list.add(index).write(Binding { names, position, cache_offset: None });
            }
            (self.0.bindings, self.0.binding_count) = (list, count as u32);
            slice::from_raw_parts_mut(list, count)
        };
        self.optimize(optimization);
        for (offset, position, _) in self.delayed_declarations() {
            if let Some(binding) = bindings.iter_mut().find(|binding| binding.position == position) {
                binding.cache_offset = Some(offset);
            }
        }
        self.0.only_declares = instructions(&self.script.main_op_array).split_last().is_some_and(|(last, rest)| {
            (last.opcode.into(), last.op1_type.into()) == (sys::ZEND_RETURN, sys::IS_CONST)
                && rest.iter().all(|instruction| u32::from(instruction.opcode) == sys::ZEND_DECLARE_CLASS_DELAYED)
        });
    }

    /// For each instruction that declares a class with a parent in another file: its offset in the run-time cache, the
    /// class's position, and the two names.
    fn delayed_declarations(&self) -> impl Iterator<Item = (u32, u32, [*mut sys::zend_string; 2])> {
        let is_delayed = |instruction: &&sys::zend_op| u32::from(instruction.opcode) == sys::ZEND_DECLARE_CLASS_DELAYED;
        // SAFETY: constant operands are offsets from their instruction, here to strings. The class's key follows its name.
        instructions(&self.script.main_op_array).iter().filter(is_delayed).filter_map(|instruction| unsafe {
            let [name, parent] = [instruction.op1, instruction.op2].map(|operand| {
                ptr::from_ref(instruction).byte_offset(operand.constant as i32 as isize).cast::<sys::zval>()
            });
            let key = ZStr::from_raw((*name.add(1)).value.str_);
            let position = self.classes().position(|(own, _)| own.bytes() == key.bytes())?;
            Some((instruction.extended_value, position as u32, [name, parent].map(|value| (*value).value.str_)))
        })
    }

    fn optimize(&mut self, Optimization { mut level, debug_level }: Optimization) {
        // SAFETY: the unit is complete and ours. The globals that are changed are put back even after a bailout.
        unsafe {
            // A debugger or a coverage tool asks for these marks, and must find every statement and variable.
            if level == 0 || sys::cg!(compiler_options) & sys::ZEND_COMPILE_EXTENDED_STMT != 0 {
                return;
            } else if self.any_code(&|code| has_floats(code) && makes_text(code)) {
                // How a float is written depends on settings that can change between compiling and running.
                level &= !PROPAGATION;
            }
            // With no settings in sight it cannot fold `ini_get()`, whose answer differs between pools and directories.
            // It takes a setting that it cannot see for one that does not exist, unless `dl()` might still add it.
            let could_load = ptr::replace(&raw mut sys::pg!(enable_dl), true);
            let no_settings = (&raw const sys::zend_empty_array).cast_mut();
            let settings = ptr::replace(&raw mut sys::eg!(ini_directives), no_settings);
            // A collection could run destructors in the middle of it.
            let was_protected = sys::gc_protect(true);
            // A later optimizer looks into what is permanent, and another request has another preloaded set.
            let permanent =
                [&raw mut sys::eg!(persistent_functions_count), &raw mut sys::eg!(persistent_classes_count)];
            let counts = permanent.map(|count| ptr::replace(count, 0));
            let script = &raw mut self.0.script;
            let optimized = bailout::catch(|| sys::zend_optimize_script(script, level, debug_level));
            (*permanent[0], *permanent[1]) = counts.into();
            sys::gc_protect(was_protected);
            (sys::eg!(ini_directives), sys::pg!(enable_dl)) = (settings, could_load);
            optimized.unwrap_or_else(|bailout| bailout.resume());
        }
    }
}

impl Unit {
    /// Whether `test` holds for its main code, a function, a method or a closure.
    pub(super) fn any_code(&self, test: &dyn Fn(&sys::zend_op_array) -> bool) -> bool {
        fn within(code: &sys::zend_op_array, test: &dyn Fn(&sys::zend_op_array) -> bool) -> bool {
            // SAFETY: an op array holds that many.
            let inner = unsafe { elements(code.dynamic_func_defs, code.num_dynamic_func_defs as usize) };
            // SAFETY: as above.
            test(code) || inner.iter().any(|&inner| within(unsafe { &*inner }, test))
        }
        // SAFETY: the unit holds its functions and classes, and a table of methods holds functions.
        unsafe {
            let methods =
                self.classes().flat_map(|(_, class)| ZArray::from_raw(&raw const (*class).function_table).values());
            let methods = methods.map(|method| (*method.raw()).value.ptr.cast::<sys::zend_op_array>());
            let functions = self.functions().map(|(_, function)| function).chain(methods);
            within(&self.script.main_op_array, test)
                || functions
                    .filter(|&code| sys::is((*code).type_, sys::ZEND_USER_FUNCTION))
                    .any(|code| within(&*code, test))
        }
    }
}

fn instructions(code: &sys::zend_op_array) -> &[sys::zend_op] {
    // SAFETY: an op array holds that many.
    unsafe { elements(code.opcodes, code.last as usize) }
}

fn has_floats(code: &sys::zend_op_array) -> bool {
    fn is_or_has_one(value: &Zval) -> bool {
        value.kind() == sys::IS_DOUBLE || value.as_array().is_some_and(|array| array.values().any(is_or_has_one))
    }
    // SAFETY: an op array holds that many, and the layouts are the same.
    unsafe { elements(code.literals.cast::<Zval>(), code.last_literal as usize) }.iter().any(is_or_has_one)
        || instructions(code).iter().any(|instruction| u32::from(instruction.opcode) == sys::ZEND_DIV)
}

/// Whether it has an instruction that may turn a value into a string. A call of a built-in function may.
fn makes_text(code: &sys::zend_op_array) -> bool {
    instructions(code).iter().any(|instruction| match instruction.opcode.into() {
        sys::ZEND_ASSIGN_OP => instruction.extended_value == sys::ZEND_CONCAT,
        sys::ZEND_CONCAT | sys::ZEND_FAST_CONCAT | sys::ZEND_ROPE_END | sys::ZEND_INIT_FCALL => true,
        #[cfg(frameless_calls)]
        sys::ZEND_FRAMELESS_ICALL_1 | sys::ZEND_FRAMELESS_ICALL_2 | sys::ZEND_FRAMELESS_ICALL_3 => true,
        _ => false,
    })
}
