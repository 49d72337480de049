//! Doing for a unit what compiling its file would have done: declaring its functions and classes.

use super::unit::{AUTO_GLOBALS, LocalUnit, Unit, Warnings};
use super::{redeclared, slots};
use crate::zend::{ZArray, ZStr, Zval, sys};
use hearth_core::code::lines_of;
use hearth_core::compact::Key;
use std::ptr::{self, NonNull};
#[cfg(early_binding_api)]
use sys::zend_try_early_bind as try_early_bind;

/// Leaves the class to the instruction that declares it.
#[cfg(not(early_binding_api))]
fn try_early_bind<C>(_: *mut C, _: *mut C, _: *mut sys::zend_string, _: *mut sys::zval) -> *mut C {
    ptr::null_mut()
}

/// A file's main code, for the engine to run and free.
#[must_use]
pub struct OpArray(NonNull<sys::zend_op_array>);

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

/// Raises recorded warnings again. It may run an error handler.
///
/// # Safety
/// The warnings must stay alive meanwhile.
#[inline]
pub unsafe fn replay(warnings: Warnings) {
    for index in 0..warnings.count as usize {
        // SAFETY: the caller's promise.
        unsafe {
            let warning = **warnings.list.add(index);
            sys::zend_error_zstr_at(warning.type_, warning.filename, warning.lineno, warning.message);
        }
    }
}

impl LocalUnit {
    /// Raises what the compiler held back. It may run an error handler.
    pub fn raise_delayed(&self) {
        if cfg!(delayed_diagnostics) {
            // SAFETY: the unit owns its warnings.
            unsafe { replay(self.warnings) };
        }
    }

    pub fn load(self, keep_first_class: bool) -> OpArray {
        let main = self.0.declare(keep_first_class);
        self.free_shell();
        main
    }
}

impl Unit {
    /// Loads a shared unit. Its generation's slots must have been provided.
    #[inline(always)]
    pub fn load(&self, replay_warnings: bool, keep_first_class: bool) -> OpArray {
        // SAFETY: a request is running, and the unit lasts as long. The engine copies the names that it keeps.
        unsafe {
            if replay_warnings {
                replay(self.warnings);
            }
            for (_, name) in AUTO_GLOBALS.iter().enumerate().filter(|(bit, _)| self.auto_globals & 1 << bit != 0) {
                sys::zend_is_auto_global_str(name.as_ptr().cast(), name.len());
            }
            if let Some(offset) = self.halt_offset {
                self.with_halt_constant_name(|name| {
                    if sys::zend_hash_find(sys::executor_globals.zend_constants, name.raw()).is_null() {
                        let name = name.bytes();
                        sys::zend_register_long_constant(
                            name.as_ptr().cast(),
                            name.len(),
                            offset,
                            sys::CONST_CS as i32,
                            0,
                        );
                    }
                });
            }
        }
        self.declare(keep_first_class)
    }

    /// The cache lines that loading it reads first, and its first class.
    pub fn first_lines(&self) -> (impl Iterator<Item = usize>, Option<*mut sys::zend_class_entry>) {
        let first = declarations(&self.script.class_table).next();
        // SAFETY: the table holds classes.
        let class = first.map(|(_, class)| unsafe { (*class.raw()).value.ce });
        let binding = self.bindings().first();
        let names = binding.into_iter().flat_map(|binding| binding.names.map(|name| name.addr()));
        let declaration = first.into_iter().flat_map(|(key, value)| [key.raw().addr(), value.raw().addr()]);
        let starts = [self.script.main_op_array.opcodes.addr(), self.script.filename.addr(), self.bindings.addr()];
        (lines_of(self).chain(starts).chain(declaration).chain(names), class)
    }

    #[inline]
    fn declare(&self, keep_first_class: bool) -> OpArray {
        // SAFETY: the unit's tables hold functions and classes under string keys, and outlive the request's tables or
        // hand their contents over. The engine writes to the main op array and frees it, so it gets a copy.
        unsafe {
            if self.script.function_table.nNumUsed > 0 {
                declarations(&self.script.function_table).for_each(|(key, function)| declare_function(key, function));
            }
            for (key, class) in declarations(&self.script.class_table) {
                declare_class(key, class, keep_first_class);
            }
            let main = sys::_emalloc(size_of::<sys::zend_op_array>()).cast::<sys::zend_op_array>();
            main.write(self.script.main_op_array);
            if self.binding_count > 0 {
                self.bind_early(main);
            }
            OpArray(NonNull::new_unchecked(main))
        }
    }

    /// Declares the classes whose parents exist already, as the compiler does for a file that is not cached.
    ///
    /// # Safety
    /// `main` must be the copy of the main op array, not run yet.
    unsafe fn bind_early(&self, main: *mut sys::zend_op_array) {
        // SAFETY: the main op array's flags make the engine free its cache, and the offsets lie within that.
        unsafe {
            let compiler = &raw mut sys::compiler_globals;
            // An instruction passes over a class that is no longer waiting, unless other code has loaded the file again.
            if !self.only_declares {
                (*main).run_time_cache__ptr = sys::_ecalloc(1, (*main).cache_size as usize).cast();
            }
            let (cache, mut bound) = ((*main).run_time_cache__ptr, 0);
            // Errors are then reported at this file, and nothing is autoloaded.
            let outer = ((*compiler).in_compilation, (*compiler).compiled_filename);
            ((*compiler).in_compilation, (*compiler).compiled_filename) = (true, (*main).filename);
            for binding in self.bindings() {
                let find = |name| NonNull::new(sys::zend_hash_find((*compiler).class_table, name));
                let [name, key, parent] = binding.names;
                let (None, Some(waiting)) = (find(name), find(key)) else { continue };
                let class = waiting.as_ref().value.ce;
                // A class without a parent waits, linked already, if its name was taken when it was compiled.
                let parent = match cfg!(delayed_parentless_classes) && (*class).ce_flags & sys::ZEND_ACC_LINKED != 0 {
                    true => Some(ptr::null_mut()),
                    false => find(parent).map(|parent| parent.as_ref().value.ce),
                };
                let Some(parent) = parent else { continue };
                let class = try_early_bind(class, parent, name, waiting.as_ptr());
                bound += u32::from(!class.is_null());
                if let Some(offset) = binding.cache_offset.filter(|_| !cache.is_null()) {
                    cache.byte_add(offset as usize).cast::<*mut sys::zend_class_entry>().write(class);
                }
            }
            ((*compiler).in_compilation, (*compiler).compiled_filename) = outer;
            // With nothing left but its return, the engine builds neither a frame nor a symbol table for the file.
            // Counted code has to keep its start, by which it is freed.
            if self.only_declares && bound == self.binding_count && (*main).refcount.is_null() {
                ((*main).opcodes, (*main).last) = ((*main).opcodes.add((*main).last as usize - 1), 1);
            }
        }
    }
}

#[inline(always)]
fn declarations(table: &sys::HashTable) -> impl Iterator<Item = (&ZStr, &Zval)> {
    // SAFETY: a live table.
    unsafe { ZArray::from_raw(ptr::from_ref(table)) }
        .iter()
        .filter_map(|(key, value)| if let Key::String(key) = key { Some((key, value)) } else { None })
}

/// # Safety
/// `value` must point to a user function that outlives its entry in the function table.
#[inline]
unsafe fn declare_function(key: &ZStr, value: &Zval) {
    // SAFETY: the caller's promise.
    unsafe {
        let (table, function) = (sys::compiler_globals.function_table, &raw mut (*(*value.raw()).value.func).op_array);
        if !sys::zend_hash_add(table, key.raw(), value.raw()).is_null() {
            #[cfg(declaration_observers)]
            if sys::zend_observer_function_declared_observed {
                sys::_zend_observer_function_declared_notify(function, key.raw());
            }
            return;
        }
        redeclared::function(function, (*sys::zend_hash_find(table, key.raw())).value.func);
    }
}

/// # Safety
/// `value` must point to a user class that outlives its entry in the class table.
#[inline]
unsafe fn declare_class(key: &ZStr, value: &Zval, keep_first: bool) {
    // SAFETY: the caller's promise.
    unsafe {
        let class = (*value.raw()).value.ce;
        // Under such a key a class only waits for the instruction that declares it.
        let is_waiting = key.bytes_with_nul()[0] == 0;
        if !sys::zend_hash_add(sys::compiler_globals.class_table, key.raw(), value.raw()).is_null() {
            if !is_waiting && (*class).ce_flags & sys::ZEND_ACC_LINKED != 0 {
                slots::remember(class);
                #[cfg(declaration_observers)]
                if sys::zend_observer_class_linked_observed {
                    sys::_zend_observer_class_linked_notify(class, key.raw());
                }
            }
        } else if !is_waiting && !keep_first && (*class).ce_flags & sys::ZEND_ACC_ANON_CLASS == 0 {
            redeclared::class(class, key);
        }
    }
}
