//! How a reader without a lock and a writer agree on when an entry may be freed.
//!
//! ```text
//! reader                               writer (holds the line's lock)
//!   seen = version.read()                link.store(replacement)
//!   entry = link.load()                  version.bump()
//!   pin.protect(entry)                   before_scan()
//!   version.still(seen)? else retry      pin.holds(entry)? else free it
//! ```
//!
//! Either the reader sees the bump and lets go, or the writer sees the pin. A version has no "being written" state,
//! so a stopped writer never makes a reader wait. `tests/loom.rs` checks this file.

use crate::sync::{AtomicU32, Ordering::*, fence};

/// Counts the removals from one index line.
#[derive(Default)]
#[repr(transparent)]
pub struct Version(AtomicU32);

impl Version {
    #[inline]
    pub fn read(&self) -> u32 {
        self.0.load(Acquire)
    }

    /// Whether everything read since `seen` was still unfreed at the time.
    #[inline]
    pub fn still(&self, seen: u32) -> bool {
        // Keeps those reads before this one.
        fence(Acquire);
        self.0.load(Relaxed) == seen
    }

    /// Called by the lock's holder after an unlink.
    #[inline]
    pub fn bump(&self) {
        self.0.store(self.0.load(Relaxed).wrapping_add(1), Release);
    }
}

/// One block that a worker is using, or 0. Only that worker writes it.
#[derive(Default)]
#[repr(transparent)]
pub struct Pin(AtomicU32);

impl Pin {
    /// Pins a block that may already be gone. It counts once [`Version::still`] confirms it.
    #[inline]
    pub fn protect(&self, block: u32) {
        self.0.store(block, Release);
        // Pairs with `before_scan`: the pin is visible before the version is read again.
        fence(SeqCst);
    }

    /// Pins a block that another pin of this worker holds now. Writers must scan that other pin first.
    #[inline]
    pub fn take_over(&self, block: u32) {
        self.0.store(block, Release);
    }

    #[inline]
    pub fn clear(&self) {
        // Release: the worker's last read of the block comes before any reuse.
        self.0.store(0, Release);
    }

    #[inline]
    pub fn block(&self) -> u32 {
        self.0.load(Acquire)
    }
}

/// Called between a bump and the scan of the pins.
#[inline]
pub fn before_scan() {
    // Pairs with `Pin::protect`.
    fence(SeqCst);
}
