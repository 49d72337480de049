//! Doing for a unit what compiling its file would have done to the request, and in that order.

use super::unit::{Binding, HaltConstant, LocalUnit, OpArray, Unit, is_waiting};
use super::{environment, redeclared, slots};
use crate::zend::{ZStr, sys};
use hearth_core::code::lines_of;
use std::ptr::{self, NonNull};
#[cfg(early_binding_api)]
use sys::zend_try_early_bind as try_early_bind;

type Class = *mut sys::zend_class_entry;

/// Leaves the class to the instruction that declares it.
#[cfg(not(early_binding_api))]
fn try_early_bind<C>(_: *mut C, _: *mut C, _: *mut sys::zend_string, _: *mut sys::zval) -> *mut C {
    ptr::null_mut()
}

#[inline]
fn class_under(key: *mut sys::zend_string) -> Option<Class> {
    // SAFETY: a request is running, the callers pass a live string, and the table's values are classes.
    unsafe { sys::zend_hash_find(sys::cg!(class_table), key).as_ref().map(|class| class.value.ce) }
}

/// Adds to one of the engine's tables of pointers, unless the key is taken.
///
/// # Safety
/// `pointer` must be of the table's type, and outlive its entry.
#[inline]
unsafe fn add<T>(table: *mut sys::HashTable, key: &ZStr, pointer: *mut T) -> bool {
    // SAFETY: the caller's promise. The table copies the value.
    unsafe {
        let mut value: sys::zval = std::mem::zeroed();
        (value.value.ptr, value.u1.type_info) = (pointer.cast(), sys::IS_PTR);
        !sys::zend_hash_add(table, key.raw(), &mut value).is_null()
    }
}

/// # Safety
/// `table` must be a live table with string keys.
#[inline]
unsafe fn prefetch_place(table: *mut sys::HashTable, key: &ZStr) {
    // SAFETY: the caller's promise. The hash slots lie before the elements, and the mask makes an index negative.
    let (elements, mask) = unsafe { (*crate::zend::array::data_field(table), (*table).nTableMask) };
    hearth_core::code::prefetch(
        elements.cast::<u32>().wrapping_offset((key.hash() as u32 | mask) as i32 as isize).addr(),
    );
}

impl LocalUnit {
    pub fn load(self, keep_first_class: bool) -> OpArray {
        let main = self.0.load(keep_first_class);
        self.free_shell();
        main
    }
}

impl Unit {
    /// Whether the compiler would make the same of the file now. That depends on which names of its classes are taken:
    /// it declares such a class only if its instruction is reached, and gives an anonymous one another name.
    #[inline]
    pub fn fits(&self, keep_first_class: bool) -> bool {
        let is_in_the_way = |key: &ZStr, class: Class, other: Class| match is_waiting(key) {
            true => other != class,
            // SAFETY: the unit holds its classes.
            false => !keep_first_class || unsafe { (*class).ce_flags } & sys::ZEND_ACC_ANON_CLASS != 0,
        };
        self.classes().all(|(key, class)| class_under(key.raw()).is_none_or(|other| !is_in_the_way(key, class, other)))
            && (!self.met_taken_names || self.names_are_still_taken())
            && (self.halt_offset.is_none() || !HaltConstant(self.path()).is_defined())
            && (!environment::extensions_mark_code() || self.would_be_marked_alike())
    }

    /// Xdebug, for one, marks new code by whether this request's coverage filter admits its file.
    #[cold]
    fn would_be_marked_alike(&self) -> bool {
        let mut probe = std::mem::MaybeUninit::<sys::zend_op_array>::uninit();
        // SAFETY: the probe is made and destroyed as the compiler would, for this file.
        unsafe {
            let outer = ptr::replace(&raw mut sys::cg!(compiled_filename), self.script.filename);
            sys::init_op_array(probe.as_mut_ptr(), sys::ZEND_USER_FUNCTION as _, 1);
            sys::cg!(compiled_filename) = outer;
            let is_alike = (*probe.as_ptr()).reserved == self.script.main_op_array.reserved;
            sys::destroy_op_array(probe.as_mut_ptr());
            is_alike
        }
    }

    #[cold]
    fn names_are_still_taken(&self) -> bool {
        // SAFETY: a request is running, and the lookups only read.
        unsafe {
            let tables = [sys::cg!(class_table).cast_const(), &raw const self.script.class_table];
            self.classes_with_taken_names()
                .all(|name| tables.iter().any(|&table| !sys::zend_hash_find_ptr_lc(table, name.raw()).is_null()))
        }
    }

    /// It may run an error handler. A shared unit's slots must have been provided.
    #[inline(always)]
    pub fn load(&self, keep_first_class: bool) -> OpArray {
        self.superglobals.fill();
        // SAFETY: the unit's functions, classes and warnings outlive the request's tables, or are handed over to them.
        // The engine writes to the main op array and frees it, so it gets a copy.
        unsafe {
            let main = sys::_emalloc(size_of::<sys::zend_op_array>()).cast::<sys::zend_op_array>();
            main.write(self.script.main_op_array);
            // An instruction passes over a class that is not waiting, unless other code has loaded the file again.
            // The main op array's flags make the engine free its cache.
            if self.binding_count > 0 && !self.only_declares {
                (*main).run_time_cache__ptr = sys::_ecalloc(1, (*main).cache_size as usize).cast();
            }
            let bound = match self.script.function_table.nNumUsed + self.warnings.count {
                0 => self.declare_classes(main, keep_first_class, |_, _| {}),
                _ => self.declare_in_order(main, keep_first_class),
            };
            self.halt_offset.inspect(|&offset| HaltConstant(self.path()).provide(offset));
            // With nothing left but its return, the engine builds neither a frame nor a symbol table for the file.
            // Counted code has to keep its start, by which it is freed.
            if self.only_declares && bound == self.binding_count && (*main).refcount.is_null() {
                ((*main).opcodes, (*main).last) = ((*main).opcodes.add((*main).last as usize - 1), 1);
            }
            OpArray(NonNull::new_unchecked(main))
        }
    }

    /// Declares functions and classes and raises warnings in turn, so that a handler finds what it would have.
    ///
    /// # Safety
    /// As for [`Self::declare_classes`].
    #[inline(never)]
    unsafe fn declare_in_order(&self, main: *mut sys::zend_op_array, keep_first_class: bool) -> u32 {
        // SAFETY: the caller's promise, and the unit holds its functions and warnings.
        unsafe {
            let (mut functions, mut warnings) =
                ((0..).zip(self.functions()).peekable(), self.warnings.iter().peekable());
            // Each name is about to be read, and they lie far apart. So do their places in the engine's table.
            self.functions().for_each(|(key, _)| hearth_core::code::prefetch_lines::<2>(key.raw().addr()));
            self.functions().for_each(|(key, _)| prefetch_place(sys::cg!(function_table), key));
            // All that comes before the class at `position`, which ends on `line`.
            let mut up_to = |position: u32, line: u32| loop {
                let most = warnings.peek().map_or(u32::MAX, |warning| warning.after().functions);
                let warning = warnings.next_if(|warning| warning.after().classes <= position);
                let is_any_line = warning.is_some() || line == u32::MAX;
                while let Some((_, (key, function))) = functions
                    .next_if(|&(number, (_, function))| number < most && (is_any_line || (*function).line_end <= line))
                {
                    declare_function(key, function);
                }
                let Some(warning) = warning else { break };
                warning.raise();
            };
            let before = |position, class: Class| up_to(position, (*class).info.user.line_end);
            let bound = self.declare_classes(main, keep_first_class, before);
            up_to(u32::MAX, u32::MAX);
            bound
        }
    }

    /// Returns how many bindings were bound.
    ///
    /// # Safety
    /// `main` must be the copy of the main op array, not run yet.
    #[inline(always)]
    unsafe fn declare_classes(
        &self,
        main: *mut sys::zend_op_array,
        keep_first: bool,
        mut before: impl FnMut(u32, Class),
    ) -> u32 {
        let (mut bindings, mut bound) = (self.bindings().iter().peekable(), 0);
        for (position, (key, class)) in (0..).zip(self.classes()) {
            before(position, class);
            // SAFETY: the caller's promise, and the class is the unit's.
            unsafe {
                match bindings.next_if(|binding| binding.position == position) {
                    Some(binding) if bind_early(class, binding, main) => bound += 1,
                    _ => declare_class(key, class, keep_first),
                }
            }
        }
        bound
    }

    /// The cache lines that loading it reads first, and its first class.
    pub fn first_lines(&self) -> (impl Iterator<Item = usize>, Option<Class>) {
        let first = self.classes().next();
        let names = self.bindings().first().into_iter().flat_map(|binding| binding.names.map(|name| name.addr()));
        // SAFETY: a plain read of the table's header.
        let buckets = unsafe { *crate::zend::array::data_field((&raw const self.script.class_table).cast_mut()) };
        let declaration = first.into_iter().flat_map(move |(key, _)| [key.raw().addr(), buckets.addr()]);
        let starts = [self.script.main_op_array.opcodes.addr(), self.script.filename.addr(), self.bindings.addr()];
        (lines_of(self).chain(starts).chain(declaration).chain(names), first.map(|(_, class)| class))
    }
}

/// Declares a class if its parent exists already, as the compiler does for a file that is not cached.
///
/// # Safety
/// `class` must be the binding's, and `main` the copy of its main op array, not run yet.
#[inline]
unsafe fn bind_early(class: Class, binding: &Binding, main: *mut sys::zend_op_array) -> bool {
    let [name, parent] = binding.names;
    // SAFETY: the caller's promise. The offset lies within the op array's cache.
    unsafe {
        // A class without a parent waits, linked already, if its name was taken when it was compiled.
        let is_parentless = cfg!(delayed_parentless_classes) && (*class).ce_flags & sys::ZEND_ACC_LINKED != 0;
        let parent = if is_parentless { Some(ptr::null_mut()) } else { class_under(parent) };
        let Some(parent) = parent.filter(|&parent| is_parentless || (*parent).ce_flags & sys::ZEND_ACC_LINKED != 0)
        else {
            return false;
        };
        if class_under(name).is_some() {
            return false;
        }
        // Errors are then reported at this file, and nothing is autoloaded.
        let compiler = sys::cg();
        let outer = ((*compiler).in_compilation, (*compiler).compiled_filename, (*compiler).zend_lineno);
        ((*compiler).in_compilation, (*compiler).compiled_filename) = (true, (*main).filename);
        let linked = try_early_bind(class, parent, name, ptr::null_mut());
        ((*compiler).in_compilation, (*compiler).compiled_filename, (*compiler).zend_lineno) = outer;
        if let Some(offset) = binding.cache_offset.filter(|_| !(*main).run_time_cache__ptr.is_null()) {
            (*main).run_time_cache__ptr.byte_add(offset as usize).cast::<Class>().write(linked);
        }
        !linked.is_null()
    }
}

/// # Safety
/// `function` must be a user function that outlives its entry in the function table.
#[inline]
unsafe fn declare_function(key: &ZStr, function: *mut sys::zend_op_array) {
    // SAFETY: the caller's promise.
    unsafe {
        let table = sys::cg!(function_table);
        if !add(table, key, function) {
            redeclared::function(function, (*sys::zend_hash_find(table, key.raw())).value.func);
        }
        #[cfg(declaration_observers)]
        if sys::zend_observer_function_declared_observed {
            sys::_zend_observer_function_declared_notify(function, key.raw());
        }
    }
}

/// # Safety
/// `class` must be a user class that outlives its entry in the class table.
#[inline]
unsafe fn declare_class(key: &ZStr, class: Class, keep_first: bool) {
    // SAFETY: the caller's promise.
    unsafe {
        if add(sys::cg!(class_table), key, class) {
            if !is_waiting(key) && (*class).ce_flags & sys::ZEND_ACC_LINKED != 0 {
                slots::remember(class);
                #[cfg(declaration_observers)]
                if sys::zend_observer_class_linked_observed {
                    sys::_zend_observer_class_linked_notify(class, key.raw());
                }
            }
        } else if is_waiting(key) {
            // An earlier include has left it. Classes are listed in the order of the table, so it moves to the end.
            if class_under(key.raw()) == Some(class) {
                sys::zend_hash_del(sys::cg!(class_table), key.raw());
                add(sys::cg!(class_table), key, class);
            }
        } else if !keep_first && (*class).ce_flags & sys::ZEND_ACC_ANON_CLASS == 0 {
            // The unit fitted, so an error handler has taken the name since.
            redeclared::class(class, key);
        }
    }
}
