//! Times as OPcache prints them.

use std::{ffi::CStr, mem::MaybeUninit};

/// Local time, as in `Sun Dec  6 09:05:00 2026`.
pub fn asctime(time: u32) -> String {
    let mut text = MaybeUninit::<[libc::c_char; 32]>::uninit();
    // SAFETY: the buffer is larger than the 26 bytes needed, and holds a C string if the call succeeds.
    let text =
        unsafe { libc::ctime_r(&time.into(), text.as_mut_ptr().cast()).as_ref().map(|text| CStr::from_ptr(text)) };
    text.unwrap_or_default().to_string_lossy().trim_end().to_owned()
}
