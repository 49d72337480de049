//! Bytes on the request's heap, for a moment.

use super::{request, sys};
use std::ptr::NonNull;

/// It must be dropped before the request ends, and before a bailout goes on.
pub struct Scratch(NonNull<[u8]>);

impl Scratch {
    /// Zeros, or `None` if they would bring the request near `memory_limit`. It bails out if the system has no memory.
    pub fn new(len: usize) -> Option<Self> {
        // SAFETY: a request is running.
        let start = request::has_room_for(len).then(|| unsafe { sys::_ecalloc(len, 1) })?;
        Some(Self(NonNull::slice_from_raw_parts(NonNull::new(start.cast())?, len)))
    }

    pub fn bytes(&mut self) -> &mut [u8] {
        // SAFETY: they are initialised, and nothing else points to them.
        unsafe { self.0.as_mut() }
    }
}

impl Drop for Scratch {
    fn drop(&mut self) {
        // SAFETY: they came from that heap.
        unsafe { sys::_efree(self.0.as_ptr().cast()) };
    }
}
