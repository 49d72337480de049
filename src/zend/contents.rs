//! What a serializer will find in an object, as far as that can be told without running a hook.

use super::object::ObjectRef;
use super::{OwnedStr, ZArray, ZStr, Zval, elements, sys};
use std::ptr;

#[derive(Clone, Copy)]
pub enum Contents {
    /// It cannot be serialized, or is an enum's case, or makes its own text through `Serializable`.
    Nothing,
    /// Whatever its `__serialize()` or `__sleep()`, written in PHP, chooses.
    UpToHook,
    Properties,
    /// A built-in hook writes what it holds, as that of `ArrayObject` does.
    Everything,
}

/// # Safety
/// `slot` must be a value, or lead to a property's.
unsafe fn direct(slot: &Zval) -> &Zval {
    // SAFETY: the caller's promise.
    if slot.kind() == sys::IS_INDIRECT { unsafe { Zval::from_raw((*slot.raw()).value.zv) } } else { slot }
}

impl ObjectRef<'_> {
    pub fn contents(self) -> Contents {
        // SAFETY: a live object's class, and the functions in its table.
        unsafe {
            let class = &*(*self.raw()).ce;
            let method = |name: &str| {
                let found = sys::zend_hash_str_find(&class.function_table, name.as_ptr().cast(), name.len());
                found.as_ref().map(|found| &*found.value.func)
            };
            let is_php = |function: &sys::zend_function| sys::is(function.type_, sys::ZEND_USER_FUNCTION);
            match class.__serialize.as_ref() {
                _ if class.ce_flags & (sys::ZEND_ACC_NOT_SERIALIZABLE | sys::ZEND_ACC_ENUM) != 0 => Contents::Nothing,
                Some(hook) if is_php(hook) => Contents::UpToHook,
                Some(_) => Contents::Everything,
                None if class.serialize.is_some() && method("serialize").is_some_and(is_php) => Contents::Nothing,
                None if class.serialize.is_some() => Contents::Everything,
                None if method("__sleep").is_some_and(is_php) => Contents::UpToHook,
                None => Contents::Properties,
            }
        }
    }

    /// Calls `visit`, which must not call the engine, on its properties or on everything that it holds.
    pub fn children(self, contents: Contents, visit: &mut dyn FnMut(&Zval)) {
        // SAFETY: the collector's handlers run no PHP code, and give a list that is valid until their next call.
        unsafe {
            let (mut list, mut count) = (ptr::null_mut(), 0);
            let table = match (contents, (*(*self.raw()).handlers).get_gc) {
                (Contents::Everything, Some(own)) => own(self.raw(), &mut list, &mut count),
                _ => sys::zend_std_get_gc(self.raw(), &mut list, &mut count),
            };
            let named = table.as_ref().into_iter().flat_map(|table| ZArray::from_raw(table).values());
            elements(list.cast::<Zval>(), count as usize).iter().chain(named).for_each(|child| visit(direct(child)));
        }
    }

    /// Calls `visit`, which must not call the engine, on the properties that `__sleep()` has named.
    pub fn named_properties(self, names: &ZArray, visit: &mut dyn FnMut(&Zval)) {
        // SAFETY: the serializer is about to ask for the same table. The object goes on holding what is in it.
        unsafe {
            let mut object = Zval::from_pointer(sys::IS_OBJECT, self.raw());
            let table = sys::zend_get_properties_for(object.raw_mut(), sys::ZEND_PROP_PURPOSE_SERIALIZE);
            let Some(table) = table.as_mut() else { return };
            // A table that was made for this call alone takes its values with it.
            let names =
                names.values().filter_map(|name| name.dereferenced().as_str()).filter(|_| table.gc.refcount > 1);
            let find = |name: &ZStr| sys::zend_hash_find(table, name.raw()).cast::<Zval>().as_ref();
            for name in names {
                let scoped = |scope: &[u8]| OwnedStr::concat(&[b"\0", scope, b"\0", name.bytes()]).spend(find);
                let found = find(name).or_else(|| scoped(self.class().name().bytes())).or_else(|| scoped(b"*"));
                found.inspect(|property| visit(direct(property)));
            }
            if table.gc.u.type_info & sys::IS_ARRAY_IMMUTABLE == 0 {
                Zval::from_pointer(super::array::COUNTED_ARRAY, table).release_held();
            }
        }
    }
}
