//! Standing in for static methods of the FFI extension's class.

use crate::zend::call::Handler;
use crate::zend::{Call, OwnedStr, Zval, sys};
use std::fs::File;
use std::io::{self, Write};
use std::os::fd::{AsRawFd, FromRawFd};

/// Gives a method of `FFI` another handler, and returns the old one. For start-up.
pub fn replace_handler(method: &str, handler: Handler) -> Option<Handler> {
    // SAFETY: during start-up the tables hold built-in classes and their methods only.
    unsafe {
        let find = |table, name: &str| sys::zend_hash_str_find(table, name.as_ptr().cast(), name.len()).as_ref();
        let class = find(sys::cg!(class_table), "ffi")?.value.ce;
        (*find(&raw mut (*class).function_table, method)?.value.func).internal_function.handler.replace(handler)
    }
}

/// Lets `handler` answer a call that has one argument, as if that were `text`.
pub fn forward_with(call: &Call, handler: Handler, text: OwnedStr) -> Zval {
    // SAFETY: the frame owns its argument, and gets it back. After a bailout both go with the request.
    unsafe {
        let (argument, mut substitute) = (call.value(0).raw(), Zval::from(text));
        std::ptr::swap(argument, substitute.raw_mut());
        let result = call.forward(handler);
        std::ptr::swap(argument, substitute.raw_mut());
        substitute.release();
        result
    }
}

/// Runs `body` as if in a preload script, where `FFI::load()` is always allowed and keeps its scope for good.
pub fn as_if_preloading<T>(body: impl FnOnce() -> T) -> T {
    // SAFETY: plain reads and writes of a global, which is put back even after a bailout.
    unsafe {
        let options = sys::cg!(compiler_options);
        sys::cg!(compiler_options) |= sys::ZEND_COMPILE_PRELOAD;
        let result = crate::zend::bailout::catch(body);
        sys::cg!(compiler_options) = options;
        result.unwrap_or_else(|bailout| bailout.resume())
    }
}

/// A file without a name that holds `text`, and a path by which FFI can open it.
pub fn file_of(text: &[u8]) -> io::Result<(File, String)> {
    // SAFETY: the name is a C string, and a descriptor that the call returns is new.
    let mut file = match unsafe { libc::memfd_create(c"hearth".as_ptr(), libc::MFD_CLOEXEC) } {
        ..0 => return Err(io::Error::last_os_error()),
        // SAFETY: as above.
        number => unsafe { File::from_raw_fd(number) },
    };
    file.write_all(text)?;
    let path = format!("/proc/self/fd/{}", file.as_raw_fd());
    Ok((file, path))
}
