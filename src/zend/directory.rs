//! The working directory. A thread-safe PHP keeps one for each thread, of which the kernel knows nothing.

use super::sys;
use std::ffi::{CStr, CString, OsStr, c_char};
use std::mem::MaybeUninit;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

/// Lends its name. `None` if it has none any more. It may bail out before that.
pub fn with_current<T>(body: impl FnOnce(&[u8]) -> T) -> Option<T> {
    let mut buffer = MaybeUninit::<[c_char; libc::PATH_MAX as usize]>::uninit();
    // SAFETY: the buffer has that size, and holds a C string if the call succeeds.
    unsafe {
        let name = sys::hearth_getcwd(buffer.as_mut_ptr().cast(), libc::PATH_MAX as usize);
        (!name.is_null()).then(|| body(CStr::from_ptr(name).to_bytes()))
    }
}

/// It stays as it is if `path` is no directory. It may bail out.
pub fn enter(path: &[u8]) {
    // SAFETY: it only reads the string.
    let enter = |path: &mut CString| unsafe { sys::hearth_chdir(path.as_ptr()) };
    CString::new(path).map(|path| super::bailout::holding(path, enter)).ok();
}

/// A name that a script or a setting has given, as the kernel must be given it.
pub fn absolute(name: &[u8]) -> PathBuf {
    let path = |bytes| Path::new(OsStr::from_bytes(bytes));
    let name = path(name);
    let within = || with_current(|directory| Path::new(OsStr::from_bytes(directory)).join(name));
    name.is_relative().then(within).flatten().unwrap_or_else(|| name.into())
}
