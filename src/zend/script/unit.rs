//! A compiled file that depends on no other, and has declared nothing yet.

use super::superglobals::Mentions;
use super::warnings::Warnings;
use crate::zend::{OwnedStr, ZArray, ZStr, elements, sys};
use hearth_core::compact::Key;
use std::ptr::{self, NonNull};

/// A file's main code, for the engine to run and free.
#[must_use]
pub struct OpArray(pub(super) NonNull<sys::zend_op_array>);

impl OpArray {
    /// # Safety
    /// `raw` must be null, or an op array that the caller gives up.
    pub(super) unsafe fn from_raw(raw: *mut sys::zend_op_array) -> Option<Self> {
        NonNull::new(raw).map(Self)
    }

    pub(super) fn into_raw(self) -> *mut sys::zend_op_array {
        self.0.as_ptr()
    }
}

/// A class that is declared as its file is loaded, if its parent exists by then.
#[repr(C)]
pub struct Binding {
    /// Its lowercase name, and its parent's.
    pub names: [*mut sys::zend_string; 2],
    /// Its place among the unit's classes.
    pub position: u32,
    /// Where the instruction that would declare it looks first, unless the optimizer has removed that.
    pub cache_offset: Option<u32>,
}

/// A compiled file, in the request's heap or in shared memory. What loading reads comes first.
#[repr(C)]
pub struct Unit {
    pub superglobals: Mentions,
    /// Whether a class waits for its instruction only because its name was taken when it was compiled.
    pub met_taken_names: bool,
    /// Whether its main code does nothing but declare its bindings, and then return a constant.
    pub only_declares: bool,
    pub binding_count: u32,
    pub bindings: *mut Binding,
    pub halt_offset: Option<i64>,
    pub warnings: Warnings,
    pub script: sys::zend_script,
    pub checksum: u64,
}

impl Unit {
    #[inline]
    pub fn path(&self) -> &ZStr {
        // SAFETY: a unit holds its path.
        unsafe { ZStr::from_raw(self.script.filename) }
    }

    pub(super) fn bindings(&self) -> &[Binding] {
        // SAFETY: a unit holds that many.
        unsafe { elements(self.bindings, self.binding_count as usize) }
    }

    /// Its classes in the order of compilation, each under its key in the class table.
    #[inline(always)]
    pub fn classes(&self) -> impl Iterator<Item = (&ZStr, *mut sys::zend_class_entry)> {
        declarations(&self.script.class_table)
    }

    #[inline(always)]
    pub fn functions(&self) -> impl Iterator<Item = (&ZStr, *mut sys::zend_op_array)> {
        declarations(&self.script.function_table)
    }

    /// Its class with the key that it has here, if loading it does nothing but add that one class.
    pub fn only_class(&self) -> Option<(&ZStr, *mut sys::zend_class_entry)> {
        let is_bare = self.script.function_table.nNumUsed + self.warnings.count == 0
            && self.superglobals == Mentions::default()
            && self.halt_offset.is_none()
            && !self.met_taken_names;
        let mut classes = self.classes();
        classes.next().filter(|_| is_bare && classes.next().is_none())
    }

    /// The classes that plain PHP would have declared as it compiled them, had their names been free.
    pub(super) fn classes_with_taken_names(&self) -> impl Iterator<Item = &ZStr> {
        // SAFETY: the unit holds its classes, and one that waits has its parent's name or none.
        self.classes().filter(|&(key, _)| !cfg!(delayed_parentless_classes) && is_waiting(key)).filter_map(
            |(_, class)| unsafe {
                let is_simple = (*class).__bindgen_anon_1.parent_name.is_null()
                    && (*class).num_interfaces + (*class).num_traits == 0;
                (is_simple && (*class).ce_flags & sys::ZEND_ACC_TOP_LEVEL != 0).then(|| ZStr::from_raw((*class).name))
            },
        )
    }
}

/// Under such a key a class only waits for the instruction that declares it.
#[inline]
pub(super) fn is_waiting(key: &ZStr) -> bool {
    key.bytes_with_nul()[0] == 0
}

#[inline(always)]
fn declarations<T>(table: &sys::HashTable) -> impl Iterator<Item = (&ZStr, *mut T)> {
    // SAFETY: a live table of pointers.
    unsafe {
        ZArray::from_raw(ptr::from_ref(table)).iter().filter_map(|(key, value)| match key {
            Key::String(key) => Some((key, (*value.raw()).value.ptr.cast())),
            Key::Int(_) => None,
        })
    }
}

/// The engine's constant for where a file's `__halt_compiler()` ends.
pub struct HaltConstant<'p>(pub &'p ZStr);

impl HaltConstant<'_> {
    fn with_name<T>(&self, body: impl FnOnce(&ZStr) -> T) -> T {
        OwnedStr::concat(&[b"\0__COMPILER_HALT_OFFSET__\0", self.0.bytes()]).spend(body)
    }

    /// If so, compiling the file again raises a warning.
    pub fn is_defined(&self) -> bool {
        // SAFETY: a request is running.
        self.with_name(|name| unsafe { !sys::zend_hash_find(sys::eg!(zend_constants), name.raw()).is_null() })
    }

    /// Undefines it.
    pub(super) fn take(&self) -> Option<i64> {
        // SAFETY: a request is running. The engine finds this constant by name each time, and keeps no pointer to it.
        self.with_name(|name| unsafe {
            let constants = sys::eg!(zend_constants);
            let constant = sys::zend_hash_find(constants, name.raw()).as_ref()?.value.ptr.cast::<sys::zend_constant>();
            let offset = (*constant).value.value.lval;
            sys::zend_hash_del(constants, name.raw());
            Some(offset)
        })
    }

    /// Defines it, unless it is defined.
    #[cold]
    pub(super) fn provide(&self, offset: i64) {
        if !self.is_defined() {
            // SAFETY: a request is running, and the engine copies the name.
            self.with_name(|name| unsafe {
                let name = name.bytes();
                sys::zend_register_long_constant(name.as_ptr().cast(), name.len(), offset, sys::CONST_CS as i32, 0);
            });
        }
    }
}

/// A unit in the request's heap. It must be loaded or destroyed.
#[must_use]
pub struct LocalUnit(pub(super) Unit);

impl std::ops::Deref for LocalUnit {
    type Target = Unit;

    fn deref(&self) -> &Unit {
        &self.0
    }
}

impl LocalUnit {
    pub fn destroy(mut self) {
        // SAFETY: the unit owns its code, and none of it has been declared.
        unsafe {
            sys::destroy_op_array(&raw mut self.0.script.main_op_array);
            self.0.script.function_table.pDestructor = Some(sys::zend_function_dtor);
            self.0.script.class_table.pDestructor = Some(sys::destroy_zend_class);
        }
        self.free_shell();
    }

    /// Frees all but the code.
    pub(super) fn free_shell(mut self) {
        // SAFETY: the unit owns these.
        unsafe {
            sys::zend_hash_destroy(&raw mut self.0.script.function_table);
            sys::zend_hash_destroy(&raw mut self.0.script.class_table);
            let names = self.bindings().iter().flat_map(|binding| binding.names).chain([self.script.filename]);
            names.for_each(|name| OwnedStr::release_raw(name));
            sys::_efree(self.bindings.cast());
            self.warnings.free();
        }
    }
}
