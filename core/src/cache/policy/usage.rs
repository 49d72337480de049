//! How recently and how often an entry was used.

use std::sync::atomic::{AtomicU8, AtomicU16, Ordering::Relaxed};

/// The policy's time. It advances as stores take up memory, so nothing ages in a cache that is only read.
pub type Tick = u16;

/// The ticks that pass while stores fill the cache once.
pub const FILL: u16 = 512;
/// Being idle for this long halves an entry's count of uses.
const HALF_LIFE: u16 = 4 * FILL;

/// The bits of the count, in an entry's `marks`.
pub const USES: u8 = 0x0f;
/// Stored, and not read since.
pub const UNREAD: u8 = 0x10;
/// Evicted, and like many others wanted again so soon that it would have fitted.
pub const MISSED: u8 = 0x20;
/// Its key was found to be one of those that the [shelter](super::Shelter) is for.
pub const SHELTERED: u8 = 0x40;

/// The ticks that storing `bytes` takes, and the bytes that are left over.
#[inline]
pub fn ticks_for(bytes: usize, capacity: usize) -> (u32, usize) {
    let per_tick = capacity / usize::from(FILL);
    if bytes < per_tick { (0, bytes) } else { ((bytes / per_tick) as u32, bytes % per_tick) }
}

#[inline]
pub fn elapsed(since: Tick, tick: Tick) -> u16 {
    // Another process may have stamped it with a tick just ahead of the caller's.
    Some(tick.wrapping_sub(since)).filter(|&idle| idle < u16::MAX - FILL).unwrap_or(0)
}

#[inline]
pub fn faded(uses: u8, idle: u16) -> u8 {
    uses >> (idle / HALF_LIFE).min(7)
}

/// The policy's words of one entry.
#[derive(Clone, Copy)]
pub struct Usage<'e> {
    pub marks: &'e AtomicU8,
    /// The tick of its last use.
    pub touched: &'e AtomicU16,
}

impl Usage<'_> {
    #[inline]
    pub(super) fn set(self, marks: u8, tick: Tick) {
        self.marks.store(marks, Relaxed);
        self.touched.store(tick, Relaxed);
    }

    /// The uses within one tick count as two at most, so a popular entry is rarely written to.
    #[inline(always)]
    pub fn note_use(self, tick: Tick) {
        let marks = self.marks.load(Relaxed);
        if !(2..=USES).contains(&(marks & (USES | UNREAD))) || self.touched.load(Relaxed) != tick {
            self.count(0, tick);
        }
    }

    /// A store over an existing key is a use too, and its value has yet to be read.
    #[inline]
    pub fn note_store(self, tick: Tick) {
        if self.touched.load(Relaxed) == tick {
            self.marks.store(self.marks.load(Relaxed) | UNREAD, Relaxed);
        } else {
            self.count(UNREAD, tick);
        }
    }

    #[inline]
    fn count(self, unread: u8, tick: Tick) {
        let uses = (faded(self.uses(), self.idle(tick)) + 1).min(USES);
        self.set(self.marks.load(Relaxed) & !(USES | UNREAD) | unread | uses, tick);
    }

    pub fn inherit(self, old: Usage) {
        self.set(old.marks.load(Relaxed), old.touched.load(Relaxed));
    }

    #[inline]
    pub fn uses(self) -> u8 {
        self.marks.load(Relaxed) & USES
    }

    #[inline]
    pub fn idle(self, tick: Tick) -> u16 {
        elapsed(self.touched.load(Relaxed), tick)
    }

    #[inline]
    pub(super) fn is(self, mark: u8) -> bool {
        self.marks.load(Relaxed) & mark != 0
    }
}
