//! How recently and how often an entry was used.

use std::sync::atomic::{AtomicU8, AtomicU16, Ordering::Relaxed};

/// The policy's time. It advances as new keys are stored.
pub type Tick = u16;

/// Ticks that pass while new keys fill the cache once.
const TICKS_PER_FILL: usize = 512;
const PROBATION_TICKS: u16 = 20;
const MAX_USES: u8 = 15;
/// Entries to look at before settling for the coldest.
pub const SAMPLE: usize = 48;

/// The ticks that storing `bytes` takes, and the bytes that are left over.
#[inline]
pub fn ticks_for(bytes: usize, capacity: usize) -> (u32, usize) {
    let per_tick = capacity / TICKS_PER_FILL;
    if bytes < per_tick { (0, bytes) } else { ((bytes / per_tick) as u32, bytes % per_tick) }
}

/// The policy's words of one entry.
#[derive(Clone, Copy)]
pub struct Usage<'e> {
    pub uses: &'e AtomicU8,
    pub touched: &'e AtomicU16,
}

impl Usage<'_> {
    pub fn begin(self, returns: bool, tick: Tick) {
        self.uses.store(returns.into(), Relaxed);
        self.touched.store(tick, Relaxed);
    }

    #[inline]
    pub fn note_use(self, tick: Tick) {
        let uses = self.uses();
        if uses < 2 || self.touched.load(Relaxed) != tick {
            self.uses.store((uses + 1).min(MAX_USES), Relaxed);
            self.touched.store(tick, Relaxed);
        }
    }

    pub fn inherit(self, old: Usage) {
        self.uses.store(old.uses(), Relaxed);
        self.touched.store(old.touched.load(Relaxed), Relaxed);
    }

    #[inline]
    pub fn uses(self) -> u8 {
        self.uses.load(Relaxed)
    }

    pub fn idle(self, tick: Tick) -> u16 {
        // A reader may have stamped it with a tick just ahead of the caller's.
        Some(tick.wrapping_sub(self.touched.load(Relaxed))).filter(|&idle| idle < u16::MAX - 64).unwrap_or(0)
    }

    pub fn has_lapsed(self, tick: Tick) -> bool {
        self.uses() == 0 && self.idle(tick) >= PROBATION_TICKS
    }

    pub fn is_in_use(self, tick: Tick) -> bool {
        self.uses() > 1 && self.idle(tick) < PROBATION_TICKS
    }

    pub fn coldness(self, bytes: usize, tick: Tick) -> f32 {
        (f32::from(self.idle(tick)) + 0.5) * (bytes as f32).sqrt() / (f32::from(self.uses()) + 0.25)
    }
}
