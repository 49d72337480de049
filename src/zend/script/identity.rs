//! All that compiled code depends on, stays the same within a server, and can differ between two runs of PHP.
//!
//! The compiler and the optimizer fold in which functions, classes and extensions exist, their places in the engine's
//! tables, and the values of constants, `PHP_SAPI` among them. Instructions point into the engine's own binary.

use crate::zend::{LocalCell, ZArray, Zval, sys};
use hearth_core::compact::Key;
use hearth_core::objects_holding;
use std::hash::{Hash, Hasher};
use std::ops::Range;

unsafe extern "C" {
    /// The engine's digest of its version, and of the hooks that extensions have taken.
    static zend_system_id: [u8; 32];
}

#[cfg(foldable_functions)]
const FOLDABLE: u32 = sys::ZEND_ACC_COMPILE_TIME_EVAL;
#[cfg(not(foldable_functions))]
const FOLDABLE: u32 = 0;

static ENGINE: LocalCell<Option<(usize, usize)>> = LocalCell::new(None);

fn in_the_engine() -> usize {
    (sys::execute_ex as *const ()).addr()
}

/// For start-up. The optimizer would fold `php_uname()`, whose answer differs between containers and after an upgrade.
pub fn hide_the_host() {
    // SAFETY: the table holds functions, and nothing is compiling yet.
    unsafe {
        if let Some(found) = sys::zend_hash_str_find(sys::cg!(function_table), c"php_uname".as_ptr(), 9).as_ref() {
            (*found.value.func).common.fn_flags &= !FOLDABLE;
        }
    }
}

/// Where the binary that holds the engine lies.
#[inline]
pub fn engine_addresses() -> Range<usize> {
    let (start, end) = ENGINE.get().unwrap_or_else(|| {
        let found = objects_holding(&[in_the_engine()]).pop().map(|object| object.addresses).unwrap_or_default();
        ENGINE.set(Some((found.start, found.end)));
        (found.start, found.end)
    });
    start..end
}

/// The entries of one of the engine's tables of pointers, among its first `count`, each with its place and its key's hash.
///
/// # Safety
/// The table must hold pointers to `T` that are alive for `'t`.
unsafe fn entries<'t, T: 't>(table: *const sys::HashTable, count: u32) -> impl Iterator<Item = ((u32, u64), &'t T)> {
    // SAFETY: the caller's promise.
    unsafe {
        let table = ZArray::from_raw(table);
        (0..count.min(table.positions())).filter_map(|place| match table.at(place)? {
            (Key::String(key), value) => Some(((place, key.hash()), &*(*value.raw()).value.ptr.cast())),
            (Key::Int(_), _) => None,
        })
    }
}

/// To be hashed during a request that has loaded no extension.
pub struct Identity;

impl Hash for Identity {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        describe(hasher);
    }
}

fn describe(hasher: &mut impl Hasher) {
    let mut addresses = vec![in_the_engine(), (in_the_engine as *const ()).addr()];
    // SAFETY: each table holds what it is read as, and the engine's list holds extensions.
    unsafe {
        for (name, module) in entries::<sys::zend_module_entry>(&raw const sys::module_registry, u32::MAX) {
            name.hash(hasher);
            addresses.push(module.name.addr());
        }
        let extensions = std::iter::successors(sys::zend_extensions.head.as_ref(), |element| element.next.as_ref());
        addresses.extend(extensions.map(|element| (*element.data.as_ptr().cast::<sys::zend_extension>()).name.addr()));
        objects_holding(&addresses).iter().for_each(|object| object.build.hash(hasher));
        (zend_system_id, sys::zend_op_array_extension_handles).hash(hasher);

        entries::<sys::zend_function>(sys::cg!(function_table), sys::eg!(persistent_functions_count))
            .filter(|(_, function)| sys::is(function.type_, sys::ZEND_INTERNAL_FUNCTION))
            .for_each(|(name, _)| name.hash(hasher));
        entries::<sys::zend_class_entry>(sys::cg!(class_table), sys::eg!(persistent_classes_count))
            .filter(|(_, class)| sys::is(class.type_, sys::ZEND_INTERNAL_CLASS))
            .for_each(|(name, class)| (name, class.function_table.nNumOfElements).hash(hasher));
        entries::<sys::zend_auto_global>(sys::cg!(auto_globals), u32::MAX)
            .for_each(|(name, global)| (name, global.jit).hash(hasher));
        let constants = entries::<sys::zend_constant>(sys::eg!(zend_constants), sys::eg!(persistent_constants_count));
        // One whose name starts with a NUL is for other extensions, and may hold an address.
        let is_public = |constant: &sys::zend_constant| {
            constant.value.u2.constant_flags & sys::CONST_PERSISTENT != 0 && (*constant.name).val[0] != 0
        };
        for (name, constant) in constants.filter(|(_, constant)| is_public(constant)) {
            let value = Zval::from_raw(&raw const constant.value);
            let bits = matches!(value.kind(), sys::IS_LONG | sys::IS_DOUBLE).then(|| constant.value.value.lval);
            (name, value.kind(), bits, value.as_str().map(|text| text.bytes())).hash(hasher);
        }
    }
}
