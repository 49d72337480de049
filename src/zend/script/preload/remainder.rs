//! What remains of a preloaded file: including it runs its code, and declares nothing that is there already.

use super::declarations::stays_in_its_file;
use crate::zend::script::{Unit, Warnings};
use crate::zend::{ZArray, array, elements, sys};
use hearth_core::compact::Key;
use std::ptr;

/// Whether the running request has carried this instruction of `code` out.
unsafe fn has_declared(code: &sys::zend_op_array, instruction: &sys::zend_op) -> bool {
    // SAFETY: a constant operand is an offset from its instruction. Here it is a name, and a class's key follows that.
    unsafe {
        let find = |table, index| {
            let first = ptr::from_ref(instruction).byte_offset(instruction.op1.constant as i32 as isize);
            sys::zend_hash_find(table, (*first.cast::<sys::zval>().add(index)).value.str_).as_ref()
        };
        match instruction.opcode.into() {
            sys::ZEND_DECLARE_CLASS | sys::ZEND_DECLARE_CLASS_DELAYED => find(sys::cg!(class_table), 1).is_none(),
            sys::ZEND_DECLARE_FUNCTION => find(sys::cg!(function_table), 0).is_some_and(|declared| {
                let own = elements(code.dynamic_func_defs, code.num_dynamic_func_defs as usize);
                let (own, declared) = (&*own[instruction.op2.num as usize], &*declared.value.func);
                let place = |function: &sys::zend_op_array| (function.filename, function.line_start);
                sys::is(declared.type_, sys::ZEND_USER_FUNCTION) && place(&declared.op_array) == place(own)
            }),
            _ => false,
        }
    }
}

impl Unit {
    /// Takes the instructions out of its code that the running request has declared something by.
    ///
    /// # Safety
    /// The unit must be writable, and no other process may have seen it.
    pub unsafe fn drop_declarations_made(&self) {
        self.any_code(&|code| {
            for instruction in (0..code.last as usize).map(|index| code.opcodes.wrapping_add(index)) {
                // SAFETY: the caller's promise, and an op array holds that many.
                unsafe {
                    if has_declared(code, &*instruction) {
                        *instruction = sys::zend_op { lineno: (*instruction).lineno, ..std::mem::zeroed() };
                        sys::zend_vm_set_opcode_handler(instruction);
                    }
                }
            }
            false
        });
    }

    /// Does that, and keeps of what loading it declares only the classes that could not be linked.
    ///
    /// # Safety
    /// As above, and it must have been loaded in this request.
    pub unsafe fn reduce_to_remainder(&mut self) {
        // SAFETY: the caller's promise. Its tables are only ever walked, so a bucket goes by being marked.
        unsafe {
            self.drop_declarations_made();
            let classes = &raw mut self.script.class_table;
            let (mut position, mut classes_kept, mut bindings_kept) = (0, 0, 0);
            for index in 0..(*classes).nNumUsed {
                let Some((Key::String(key), class)) = ZArray::from_raw(classes).at(index) else { continue };
                if stays_in_its_file(key, (*class.raw()).value.ce)
                    && !sys::zend_hash_find(sys::cg!(class_table), key.raw()).is_null()
                {
                    let mut later = bindings_kept..self.binding_count as usize;
                    if let Some(own) = later.find(|&binding| (*self.bindings.add(binding)).position == position) {
                        ptr::swap(self.bindings.add(bindings_kept), self.bindings.add(own));
                        (*self.bindings.add(bindings_kept)).position = classes_kept;
                        bindings_kept += 1;
                    }
                    classes_kept += 1;
                } else {
                    (*(*array::data_field(classes)).add(index as usize)).val.u1.type_info = sys::IS_UNDEF;
                }
                position += 1;
            }
            if classes_kept == 0 {
                (*classes).nNumUsed = 0;
            }
            let main = &self.script.main_op_array;
            self.only_declares |=
                elements(main.opcodes, main.last as usize).split_last().is_some_and(|(last, rest)| {
                    (last.opcode.into(), last.op1_type.into()) == (sys::ZEND_RETURN, sys::IS_CONST)
                        && rest.iter().all(|instruction| u32::from(instruction.opcode) == sys::ZEND_NOP)
                });
            (self.script.function_table.nNumUsed, self.binding_count) = (0, bindings_kept as u32);
            (self.warnings, self.met_taken_names) = (Warnings::NONE, false);
        }
    }
}
