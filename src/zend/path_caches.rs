//! What PHP remembers of paths. It answers from these without asking the kernel, so they can be out of date.

use super::{ZStr, sys};

/// Whether the stat cache has this name, until `clearstatcache()`.
#[inline]
pub fn has_status_of(name: &ZStr) -> bool {
    // SAFETY: null, or a string that the request holds.
    unsafe { sys::bg!(CurrentStatFile).as_ref().is_some_and(|last| ZStr::from_raw(last).bytes() == name.bytes()) }
}

/// Whether the realpath cache has this very name.
#[inline]
pub fn has_real_path_of(name: &ZStr, now: u32) -> bool {
    // SAFETY: it reads that many bytes, and drops only what has expired, as any lookup does.
    unsafe { !sys::realpath_cache_lookup(name.bytes().as_ptr().cast(), name.bytes().len(), now.into()).is_null() }
}
