//! Giving a request its preloaded functions and classes, in a time that does not depend on their number.
//!
//! A worker makes its own copy of the engine's two tables, once for each set, with the set's entries after the built-in
//! ones. A request gets those copies, and the engine takes all that is in them for permanent. Between requests the
//! engine has its own tables back, so nothing leads to a set that may be gone.

use crate::zend::script::Unit;
use crate::zend::{ZArray, sys};
use hearth_core::compact::Key;
use std::ptr;

type Pair = [*mut sys::HashTable; 2];

pub struct Tables {
    own: Pair,
    /// The engine's, while these stand in for them.
    engine: Option<Pair>,
    /// The numbers of entries of the engine's tables, and of these.
    built_in: [u32; 2],
    complete: [u32; 2],
    /// The anonymous classes that are not linked. The engine links one in its very bucket, for the request.
    unlinked: Vec<(u32, *mut sys::zend_class_entry)>,
    /// The methods that the engine gives an enum.
    enum_methods: Vec<*mut sys::zend_function>,
}

fn current() -> Pair {
    // SAFETY: plain reads.
    unsafe { [sys::cg!(function_table), sys::cg!(class_table)] }
}

fn counts(tables: Pair) -> [u32; 2] {
    // SAFETY: the callers pass live tables.
    tables.map(|table| unsafe { (*table).nNumOfElements })
}

/// # Safety
/// They must be tables of functions and of classes, which last until they are replaced.
unsafe fn make_current([functions, classes]: Pair) {
    // SAFETY: the caller's promise.
    unsafe {
        (sys::cg!(function_table), sys::cg!(class_table)) = (functions, classes);
        (sys::eg!(function_table), sys::eg!(class_table)) = (functions, classes);
    }
}

/// The names of the built-in functions, in the order of the table. Not for the time of a request.
pub fn function_names() -> Vec<Vec<u8>> {
    // SAFETY: the table exists from start-up on.
    let keys = unsafe { ZArray::from_raw(current()[0]) }.iter();
    keys.filter_map(|(key, _)| if let Key::String(key) = key { Some(key.bytes().to_vec()) } else { None }).collect()
}

impl Tables {
    /// For between requests. `set` must be shared, and pinned whenever these are lent.
    pub fn new(set: &Unit) -> Self {
        let (engine, added) = (current(), [&set.script.function_table, &set.script.class_table]);
        // SAFETY: all are tables of pointers with string keys. The copies own neither those nor their values.
        unsafe {
            let own = [0, 1].map(|kind| {
                let table = Box::into_raw(Box::new(std::mem::zeroed()));
                let size = (*engine[kind]).nNumOfElements + added[kind].nNumOfElements;
                sys::_zend_hash_init(table, size, (*engine[kind]).pDestructor, true);
                for (key, value) in ZArray::from_raw(engine[kind]).iter().chain(ZArray::from_raw(added[kind]).iter()) {
                    if let Key::String(key) = key {
                        sys::zend_hash_add(table, key.raw(), value.raw());
                    }
                }
                table
            });
            let (mut unlinked, mut enum_methods) = (Vec::new(), Vec::new());
            let classes = ZArray::from_raw(own[1]);
            for position in counts(engine)[1]..classes.positions() {
                let Some(class) = classes.at(position).map(|(_, class)| (*class.raw()).value.ce) else { continue };
                let flags = (*class).ce_flags;
                if flags & (sys::ZEND_ACC_ANON_CLASS | sys::ZEND_ACC_LINKED) == sys::ZEND_ACC_ANON_CLASS {
                    unlinked.push((position, class));
                } else if flags & sys::ZEND_ACC_ENUM != 0 && sys::is((*class).type_, sys::ZEND_USER_CLASS) {
                    let methods = ZArray::from_raw(&raw const (*class).function_table).values();
                    let methods = methods.map(|method| (*method.raw()).value.func);
                    enum_methods
                        .extend(methods.filter(|&method| sys::is((*method).type_, sys::ZEND_INTERNAL_FUNCTION)));
                }
            }
            Self { own, engine: None, built_in: counts(engine), complete: counts(own), unlinked, enum_methods }
        }
    }

    /// Whether the engine's own tables are still what these were made from.
    #[inline]
    pub fn are_current(&self) -> bool {
        counts(current()) == self.built_in
    }

    /// For a request whose executor is starting, and has not counted the permanent entries yet.
    #[inline]
    pub fn lend(&mut self) {
        self.engine = Some(current());
        // SAFETY: `take_back` undoes it before they can be dropped.
        unsafe { make_current(self.own) };
    }

    /// For when the request has begun. An observer expects every built-in method to have its room for notes.
    #[inline]
    pub fn prepare_enums(&self) {
        #[cfg(declaration_observers)]
        // SAFETY: each method is shared and names a slot, which has been provided. The room goes with the request.
        unsafe {
            let size = sys::zend_internal_run_time_cache_reserved_size();
            for &method in self.enum_methods.iter().take_while(|_| size > 0) {
                let name = (*method).common.run_time_cache__ptr.addr();
                let cell = sys::cg!(map_ptr_base).byte_add(name).cast::<*mut std::ffi::c_void>();
                if (*cell).is_null() {
                    *cell = sys::_ecalloc(1, size);
                }
            }
        }
    }

    /// For when the executor has shut down. `false` if these cannot serve again, as after `dl()`.
    #[inline]
    pub fn take_back(&mut self) -> bool {
        // SAFETY: they are the engine's own, and each position is that of a bucket of the copy.
        unsafe {
            self.engine.take().inspect(|&engine| make_current(engine));
            let is_intact = counts(self.own) == self.complete && !sys::eg!(full_tables_cleanup);
            for &(position, class) in self.unlinked.iter().take_while(|_| is_intact) {
                ZArray::from_raw(self.own[1]).at(position).inspect(|(_, value)| (*value.raw()).value.ce = class);
            }
            is_intact
        }
    }
}

impl Drop for Tables {
    fn drop(&mut self) {
        // SAFETY: they are not lent any more. Their keys and values are not theirs, and may be gone.
        unsafe {
            self.engine.take().inspect(|&engine| make_current(engine));
            for table in self.own {
                ((*table).pDestructor, (*table).u.flags) = (None, (*table).u.flags | sys::HASH_FLAG_STATIC_KEYS);
                sys::zend_hash_destroy(table);
                drop(Box::from_raw(ptr::from_mut(&mut *table)));
            }
        }
    }
}
