//! The parts of the engine that all of this folder reads.

use crate::zend::{ZArray, ZStr, elements, sys};
use std::ptr;

const LINE: usize = 64;

pub type Class = *mut sys::zend_class_entry;
pub type Code = *mut sys::zend_op_array;

/// The request's generation of shared code.
#[derive(Clone, Copy, Default)]
pub struct Shared {
    /// That of the generation, and of the lineage whose set the request has.
    pub identity: ((u64, u32), Option<u64>),
    pub start: usize,
    pub len: usize,
}

impl Shared {
    /// The numbers of the cache lines that some bytes of the generation lie on.
    pub fn lines_of<T>(self, start: *const T, len: usize) -> std::ops::Range<u32> {
        let offset = start.addr().wrapping_sub(self.start);
        if len == 0 || !self.contains(start.addr()) {
            0..0
        } else {
            (offset / LINE) as u32..(offset + len).div_ceil(LINE) as u32
        }
    }

    #[inline(always)]
    pub fn prefetch(self, line: u32) {
        hearth_core::code::prefetch(self.start + line as usize * LINE);
    }

    #[inline]
    pub fn contains(self, address: usize) -> bool {
        address.wrapping_sub(self.start) < self.len
    }
}

/// Whether another extension observes declarations, and so may run PHP code before Hearth has heard of one.
pub fn is_observed() -> bool {
    #[cfg(declaration_observers)]
    // SAFETY: plain reads.
    return unsafe { sys::zend_observer_class_linked_observed || sys::zend_observer_function_declared_observed };
    #[cfg(not(declaration_observers))]
    true
}

/// Whether a debugger or a profiler sees calls, or keeps something of its own in run-time caches.
#[inline]
pub fn calls_are_hooked() -> bool {
    // SAFETY: plain reads.
    unsafe {
        sys::zend_execute_ex.map(|execute| execute as *const ()) != Some(sys::execute_ex as *const ())
            || { sys::zend_execute_internal }.is_some()
            || sys::zend_op_array_extension_handles > 0
            || sys::cg!(compiler_options) & sys::ZEND_COMPILE_EXTENDED_INFO != 0
    }
}

/// An instruction's handler, whose type differs between versions.
#[inline]
pub fn handler_of(instruction: &mut sys::zend_op) -> &mut usize {
    // SAFETY: it is one pointer.
    unsafe { &mut *(&raw mut instruction.handler).cast() }
}

/// The handler for an opcode with these kinds of second operand and result, if machine code can stand in front of it.
/// Other processors, and other builds of the VM, call their handlers in other ways.
pub fn stock_handler(opcode: u32, second: u32, result: u32) -> Option<usize> {
    // SAFETY: zeros with an opcode and operand types are an instruction, and the calls only read tables.
    unsafe {
        let is_known = cfg!(target_arch = "x86_64") && sys::zend_vm_kind() as u32 == sys::ZEND_VM_KIND_HYBRID;
        (is_known && sys::zend_get_user_opcode_handler(opcode as u8).is_none()).then_some(())?;
        let mut model: sys::zend_op = std::mem::zeroed();
        (model.opcode, model.op2_type, model.result_type) = (opcode as u8, second as u8, result as u8);
        sys::zend_vm_set_opcode_handler(&mut model);
        Some(*handler_of(&mut model))
    }
}

/// For start-up. The engine calls these as soon as a named class or a function can be used, before any PHP code runs.
pub fn observe_declarations(
    _class: unsafe extern "C" fn(Class, *mut sys::zend_string),
    _function: unsafe extern "C" fn(Code, *mut sys::zend_string),
) {
    #[cfg(declaration_observers)]
    // SAFETY: the library is never unloaded.
    unsafe {
        sys::zend_observer_class_linked_register(Some(_class));
        sys::zend_observer_function_declared_register(Some(_function));
    }
}

/// What a table of pointers has under a key.
///
/// # Safety
/// `table` must be a live table of pointers to `T`.
#[inline]
pub unsafe fn find<T>(table: *const sys::HashTable, key: &ZStr) -> Option<*mut T> {
    // SAFETY: the caller's promise.
    unsafe { sys::zend_hash_find(table, key.raw()).as_ref().map(|value| value.value.ptr.cast()) }
}

/// # Safety
/// As for [`find`]. The table must stay as it is meanwhile.
pub unsafe fn pointers<T>(table: *const sys::HashTable) -> impl Iterator<Item = *mut T> {
    // SAFETY: the caller's promise.
    unsafe { ZArray::from_raw(table).values().map(|value| (*value.raw()).value.ptr.cast()) }
}

pub fn instructions(code: &sys::zend_op_array) -> &[sys::zend_op] {
    // SAFETY: an op array holds that many.
    unsafe { elements(code.opcodes, code.last as usize) }
}

/// The string that a constant operand names, or one of the spellings that follow it.
///
/// # Safety
/// The operand must be the instruction's, and a constant with that many literals after it.
pub unsafe fn literal(instruction: &sys::zend_op, operand: sys::znode_op, index: usize) -> Option<&ZStr> {
    // SAFETY: the caller's promise. A constant operand is an offset from its instruction.
    unsafe {
        let first = ptr::from_ref(instruction).byte_offset(operand.constant as i32 as isize).cast::<sys::zval>();
        crate::zend::Zval::from_raw(first).as_str()?;
        crate::zend::Zval::from_raw(first.add(index)).as_str()
    }
}

/// The cell of the request's table that a shared function's `run_time_cache__ptr` names.
///
/// # Safety
/// `name` must be that field of a function that is declared in this request, and not null.
#[inline]
pub unsafe fn cache_cell(name: u32) -> *mut *mut usize {
    // SAFETY: the caller's promise: the slots of declared code have been provided.
    unsafe { sys::cg!(map_ptr_base).byte_add(name as usize).cast() }
}
