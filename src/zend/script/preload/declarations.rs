//! What the preload script declares.

use crate::zend::script::superglobals::Mentions;
use crate::zend::script::unit::{Unit, is_waiting};
use crate::zend::{ZArray, ZStr, sys};
use hearth_core::compact::Key;

/// Whether a class that is left waiting goes with its file. If not, a preloaded function may yet declare it.
///
/// # Safety
/// `class` must be a live class.
pub(super) unsafe fn stays_in_its_file(key: &ZStr, class: *const sys::zend_class_entry) -> bool {
    // SAFETY: the caller's promise.
    is_waiting(key) && unsafe { (*class).ce_flags } & sys::ZEND_ACC_TOP_LEVEL != 0
}

/// A unit without code that lists the request's functions and classes. It owns none of them, and is never freed.
pub fn declarations() -> Unit {
    // SAFETY: a request is running. Zeros are a unit with nothing in it, once its tables are initialised.
    unsafe {
        let mut unit = Unit { superglobals: Mentions::filled(), ..std::mem::zeroed() };
        let list = |from: *mut sys::HashTable, first, to, is_listed: fn(&ZStr, sys::zend_value) -> bool| {
            let from = ZArray::from_raw(from);
            sys::_zend_hash_init(to, from.positions() - first, None, false);
            for (key, value) in (first..from.positions()).filter_map(|position| from.at(position)) {
                if let Key::String(key) = key
                    && is_listed(key, (*value.raw()).value)
                {
                    sys::zend_hash_add_new(to, key.raw(), value.raw());
                }
            }
        };
        let (functions, classes) = (&raw mut unit.script.function_table, &raw mut unit.script.class_table);
        list(sys::cg!(function_table), sys::eg!(persistent_functions_count), functions, |_, _| true);
        list(sys::cg!(class_table), sys::eg!(persistent_classes_count), classes, |key, value| {
            !stays_in_its_file(key, value.ce)
        });
        unit
    }
}

/// Runs `compile` so that the compiler declares no class. A fatal error in it must end the request.
pub fn without_execution<T>(compile: impl FnOnce() -> T) -> T {
    // SAFETY: plain reads and writes of a global.
    unsafe {
        let options = sys::cg!(compiler_options);
        sys::cg!(compiler_options) |= sys::ZEND_COMPILE_WITHOUT_EXECUTION;
        let result = compile();
        sys::cg!(compiler_options) = options;
        result
    }
}

impl Unit {
    /// Declares a shared unit's functions, and leaves its classes waiting. Its slots must have been provided.
    pub fn load_without_running(&self) {
        let main = Self { binding_count: 0, ..*self }.load(false);
        // SAFETY: the op array is a copy of a shared one's header, and without bindings it has no cache.
        unsafe { sys::_efree(main.into_raw().cast()) };
    }

    /// Its classes that can be used by name, aliases included, each under its key.
    pub fn declared_classes(&self) -> impl Iterator<Item = (&ZStr, *mut sys::zend_class_entry)> {
        // SAFETY: the unit holds its classes.
        self.classes()
            .filter(|&(key, class)| !is_waiting(key) && unsafe { (*class).ce_flags } & sys::ZEND_ACC_LINKED != 0)
    }

    /// The names of those as they were written, or in lowercase for an alias.
    pub fn class_names(&self) -> impl Iterator<Item = &ZStr> {
        self.declared_classes().map(|(key, class)| {
            // SAFETY: the unit holds its classes.
            let name = unsafe { ZStr::from_raw((*class).name) };
            if name.bytes().eq_ignore_ascii_case(key.bytes()) { name } else { key }
        })
    }

    pub fn function_names(&self) -> impl Iterator<Item = &ZStr> {
        // SAFETY: the unit holds its functions.
        self.functions().map(|(_, function)| unsafe { ZStr::from_raw((*function).function_name) })
    }
}
