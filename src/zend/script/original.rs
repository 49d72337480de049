//! What the engine's hooks were before Hearth took them.

use crate::zend::{LocalCell, OwnedStr, ZStr, sys};
use std::ffi::c_int;

type Compile = unsafe extern "C" fn(*mut sys::zend_file_handle, c_int) -> *mut sys::zend_op_array;
type Open = unsafe extern "C" fn(*mut sys::zend_file_handle) -> sys::zend_result;
type Resolve = unsafe extern "C" fn(*mut sys::zend_string) -> *mut sys::zend_string;

pub(super) static COMPILE: LocalCell<Option<Compile>> = LocalCell::new(None);
pub(super) static OPEN: LocalCell<Option<Open>> = LocalCell::new(None);
pub(super) static RESOLVE: LocalCell<Option<Resolve>> = LocalCell::new(None);

/// Where the engine, with its realpath cache, takes a name to lead.
pub fn resolve(name: &ZStr) -> Option<OwnedStr> {
    // SAFETY: it is called as the engine would have, and returns null or a new reference.
    unsafe { OwnedStr::from_raw(RESOLVE.get()?(name.raw())) }
}
