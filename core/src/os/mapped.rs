//! Reading a file through a mapping, with little of it in this process's memory at a time.
//!
//! Another process may change the file meanwhile. If it shrinks, the rest reads as zeros instead of ending this one.

use super::trap::MISSING_PAGE;
use memmap2::{Mmap, UncheckedAdvice};
use std::cell::Cell;
use std::{fs::File, io, ptr};

/// The pages that have been read are let go after this many bytes.
const WINDOW: usize = 4 << 20;

thread_local! {
    /// The start and the length of the file that this thread is reading, and whether it has been found to shrink.
    static READING: Cell<(usize, usize, bool)> = const { Cell::new((0, 0, false)) };
}

/// A thread has one at a time.
pub struct MappedFile {
    map: Mmap,
    read: Cell<usize>,
}

fn claim(address: usize) -> bool {
    let (start, len, _) = READING.get();
    (start..start + len).contains(&address) && {
        READING.set((start, len, true));
        let flags = libc::MAP_PRIVATE | libc::MAP_ANONYMOUS | libc::MAP_FIXED;
        // SAFETY: zeros take the place of our own mapping.
        unsafe {
            libc::mmap(ptr::without_provenance_mut(start), len, libc::PROT_READ, flags, -1, 0) != libc::MAP_FAILED
        }
    }
}

impl MappedFile {
    pub fn new(file: &File) -> io::Result<Self> {
        // SAFETY: `bytes` passes the hazard on, and the trap takes care of a file that shrinks.
        let map = unsafe { Mmap::map(file) }?;
        READING.set((map.as_ptr().addr(), map.len(), false));
        MISSING_PAGE.set(claim);
        Ok(Self { map, read: Cell::new(0) })
    }

    /// They can change at any time. Copy what is to be trusted, and then check the copy.
    pub fn bytes(&self) -> &[u8] {
        &self.map
    }

    pub fn has_shrunk(&self) -> bool {
        READING.get().2
    }

    /// Notes that `count` more bytes have been read.
    pub fn advance(&self, count: usize) {
        self.read.set(self.read.get() + count);
        if self.read.get() >= WINDOW {
            self.read.set(0);
            // SAFETY: the pages are never written, so they come back as they are in the file.
            _ = unsafe { self.map.unchecked_advise(UncheckedAdvice::DontNeed) };
        }
    }
}

impl Drop for MappedFile {
    fn drop(&mut self) {
        READING.take();
    }
}
