//! The C library's POSIX extended regular expressions.

use std::ffi::{CStr, CString};

pub struct PosixRegex(Box<libc::regex_t>);

// SAFETY: it owns what it points to.
unsafe impl Send for PosixRegex {}
// SAFETY: POSIX has `regexec` thread-safe.
unsafe impl Sync for PosixRegex {}

impl PosixRegex {
    /// The error is the library's description.
    pub fn new(pattern: &[u8]) -> Result<Self, String> {
        let pattern = CString::new(pattern).map_err(|_| "it has a NUL")?;
        // SAFETY: the structure is initialised by `regcomp`, and the message fits its buffer or is cut.
        unsafe {
            let (mut compiled, mut message) = (Box::new(std::mem::zeroed()), [0; 128]);
            match libc::regcomp(&mut *compiled, pattern.as_ptr(), libc::REG_EXTENDED | libc::REG_NOSUB) {
                0 => Ok(Self(compiled)),
                error => {
                    libc::regerror(error, &*compiled, message.as_mut_ptr(), message.len());
                    Err(CStr::from_ptr(message.as_ptr()).to_string_lossy().into_owned())
                }
            }
        }
    }

    pub fn matches(&self, text: &CStr) -> bool {
        // SAFETY: a compiled expression, and no groups are asked for.
        unsafe { libc::regexec(&*self.0, text.as_ptr(), 0, std::ptr::null_mut(), 0) == 0 }
    }
}

impl Drop for PosixRegex {
    fn drop(&mut self) {
        // SAFETY: it was compiled, and is not used again.
        unsafe { libc::regfree(&mut *self.0) };
    }
}
