//! The fatal errors for a name that is taken, worded as this version's compiler words them.

use crate::zend::{ZStr, string, sys};
use std::ffi::c_int;

const FATAL: c_int = sys::E_COMPILE_ERROR as c_int;

fn c_text(text: *mut sys::zend_string) -> *const u8 {
    text.cast::<u8>().wrapping_add(string::HEADER)
}

/// It bails out.
///
/// # Safety
/// Both must be live functions.
#[cold]
pub unsafe fn function(new: *const sys::zend_op_array, earlier: *const sys::zend_function) {
    let kind = if cfg!(uniform_redeclaration_errors) { c"function " } else { c"" }.as_ptr();
    // SAFETY: the caller's promise, and the type says which member is set. The messages match their arguments.
    unsafe {
        let (file, line, name) = ((*new).filename, (*new).line_start, c_text((*new).function_name));
        if sys::is((*earlier).type_, sys::ZEND_USER_FUNCTION) && (*earlier).op_array.last > 0 {
            let (format, earlier) = (c"Cannot redeclare %s%s() (previously declared in %s:%d)", &(*earlier).op_array);
            let place = (c_text(earlier.filename), earlier.line_start);
            sys::zend_error_at_noreturn(FATAL, file, line, format.as_ptr(), kind, name, place.0, place.1);
        }
        sys::zend_error_at_noreturn(FATAL, file, line, c"Cannot redeclare %s%s()".as_ptr(), kind, name);
    }
}

/// It bails out.
///
/// # Safety
/// `new` must be a live user class, and `key` the key of another in the class table.
#[cold]
pub unsafe fn class(new: *mut sys::zend_class_entry, key: &ZStr) {
    // SAFETY: the caller's promise, and the type says which member is set. The messages match their arguments.
    unsafe {
        let (file, line) = ((*new).info.user.filename, (*new).info.user.line_start);
        let earlier = (*sys::zend_hash_find(sys::cg!(class_table), key.raw())).value.ce;
        let named = if cfg!(uniform_redeclaration_errors) { earlier } else { new };
        #[cfg(enums_named_in_errors)]
        let kind = sys::zend_get_object_type_case(named, false);
        #[cfg(not(enums_named_in_errors))]
        let kind = sys::zend_get_object_type(named);
        let name = c_text((*named).name);
        if !cfg!(uniform_redeclaration_errors) {
            let format = c"Cannot declare %s %s, because the name is already in use";
            sys::zend_error_at_noreturn(FATAL, file, line, format.as_ptr(), kind, name);
        } else if sys::is((*earlier).type_, sys::ZEND_USER_CLASS) {
            let format = c"Cannot redeclare %s %s (previously declared in %s:%d)";
            let place = (c_text((*earlier).info.user.filename), (*earlier).info.user.line_start);
            sys::zend_error_at_noreturn(FATAL, file, line, format.as_ptr(), kind, name, place.0, place.1);
        }
        sys::zend_error_at_noreturn(FATAL, file, line, c"Cannot redeclare %s %s".as_ptr(), kind, name);
    }
}
