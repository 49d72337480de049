//! What the engine's linker leaves untold about the classes that it has looked at.

use crate::zend::{ZArray, ZStr, elements, sys};
use hearth_core::compact::Key;
use std::mem::offset_of;

type Class = *mut sys::zend_class_entry;

/// Whether a class that has just been linked was extended or implemented meanwhile, so that others point to it.
///
/// # Safety
/// `class` must be a live class.
pub unsafe fn has_heirs(class: Class) -> bool {
    // SAFETY: a request is running. The table's values are classes, whose flags say which members of the unions are set.
    unsafe {
        let uses = sys::cg!(unlinked_uses);
        if uses.is_null() || sys::zend_hash_index_find(uses, class.addr() as u64).is_null() {
            return false;
        }
        let classes = ZArray::from_raw(sys::cg!(class_table)).values().map(|other| (*other.raw()).value.ce);
        classes.skip(sys::eg!(persistent_classes_count) as usize).any(|other| {
            let has = |flag| (*other).ce_flags & flag != 0;
            let interfaces = || elements((*other).__bindgen_anon_3.interfaces, (*other).num_interfaces as usize);
            (has(sys::ZEND_ACC_RESOLVED_PARENT) && (*other).__bindgen_anon_1.parent == class)
                || (has(sys::ZEND_ACC_RESOLVED_INTERFACES) && interfaces().contains(&class))
        })
    }
}

/// The names that binding a class early may have looked up, to compare its methods with its parent's. The engine
/// tracks such names only when it links a class at run time.
///
/// # Safety
/// `class` must be a class that has just been linked.
pub unsafe fn untracked_names(class: Class, mut visit: impl FnMut(*mut sys::zend_string)) {
    // SAFETY: the caller's promise, and a table of methods holds functions.
    unsafe {
        let parent = (*class).__bindgen_anon_1.parent;
        if !sys::cg!(in_compilation) || parent.is_null() {
            return;
        }
        for (key, method) in ZArray::from_raw(&raw const (*class).function_table).iter() {
            let (Key::String(key), method) = (key, (*method.raw()).value.func) else { continue };
            let inherited = sys::zend_hash_find(&raw const (*parent).function_table, key.raw()).as_ref();
            let Some(inherited) = inherited.map(|inherited| inherited.value.func) else { continue };
            // Neither a private method nor an ordinary constructor binds its heirs.
            let flags = (*inherited).common.fn_flags;
            let is_free = flags & sys::ZEND_ACC_CTOR != 0 && (*inherited).common.prototype.is_null();
            let is_free = (is_free || flags & sys::ZEND_ACC_PRIVATE != 0) && flags & sys::ZEND_ACC_ABSTRACT == 0;
            if (*method).common.scope != class || is_free {
                continue;
            }
            let inherited = match (*inherited).common.prototype {
                prototype if flags & sys::ZEND_ACC_CTOR != 0 && !prototype.is_null() => prototype,
                _ => inherited,
            };
            for position in -1..=(*method).common.num_args.max((*inherited).common.num_args) as isize {
                let [ours, theirs] = [method, inherited].map(|function| type_at(function, position));
                let (Some(ours), Some(theirs)) = (ours, theirs) else { continue };
                if !are_one_name(ours, theirs) {
                    [ours, theirs].into_iter().for_each(|declared| names_in(declared, &mut visit));
                }
            }
        }
    }
}

/// The type of a parameter, or at -1 of the result, if one is declared.
unsafe fn type_at(function: *mut sys::zend_function, position: isize) -> Option<sys::zend_type> {
    // SAFETY: the return type lies before the first parameter, and a variadic one after the last.
    unsafe {
        let function = &(*function).common;
        let count = function.num_args as isize;
        let exists = match position {
            -1 => function.fn_flags & sys::ZEND_ACC_HAS_RETURN_TYPE != 0,
            _ => position < count || function.fn_flags & sys::ZEND_ACC_VARIADIC != 0,
        };
        let declared = exists.then(|| (*function.arg_info.offset(position.min(count))).type_)?;
        (declared.type_mask & sys::_ZEND_TYPE_MASK != 0).then_some(declared)
    }
}

unsafe fn are_one_name(one: sys::zend_type, other: sys::zend_type) -> bool {
    let is_name = |declared: sys::zend_type| declared.type_mask & sys::_ZEND_TYPE_NAME_BIT != 0;
    // SAFETY: the mask says what the pointer is.
    let name = |declared: sys::zend_type| unsafe { ZStr::from_raw(declared.ptr.cast()) }.bytes();
    is_name(one) && is_name(other) && name(one).eq_ignore_ascii_case(name(other))
}

unsafe fn names_in(declared: sys::zend_type, visit: &mut impl FnMut(*mut sys::zend_string)) {
    // SAFETY: the mask says what the pointer is, and a list holds that many.
    unsafe {
        if declared.type_mask & sys::_ZEND_TYPE_LIST_BIT != 0 {
            let count = (*declared.ptr.cast::<sys::zend_type_list>()).num_types as usize;
            let types = declared.ptr.byte_add(offset_of!(sys::zend_type_list, types)).cast::<sys::zend_type>();
            elements(types, count).iter().for_each(|&member| names_in(member, visit));
        } else if declared.type_mask & sys::_ZEND_TYPE_NAME_BIT != 0 {
            visit(declared.ptr.cast());
        }
    }
}
