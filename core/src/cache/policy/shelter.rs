//! Keeping a registry of metrics whole.
//!
//! The Prometheus client writes a metric's description once, and never again while its counter lives. So its keys are
//! evicted last, as long as they take a bounded share. Unlike kept keys they do give way, and never make a store fail.
//!
//! A key is looked at only when its entry is about to be evicted, so a store pays nothing for this.

use super::usage::{SHELTERED, Usage};
use std::sync::atomic::Ordering::Relaxed;

const PREFIX: &[u8] = b"prom:";
/// The index lines over which the estimate is an average.
const WINDOW: u32 = 512;

#[derive(Clone, Copy)]
pub struct Shelter {
    /// An estimate of the bytes in sheltered entries.
    pub bytes: usize,
    pub capacity: usize,
}

impl Shelter {
    /// Shelters nothing, for when nothing else is left to evict.
    pub const CLOSED: Self = Self { bytes: 0, capacity: 0 };

    /// Entries with a TTL, the samples of summaries, give way first. They must not crowd out the descriptions.
    #[inline]
    pub(super) fn has_room(self, has_ttl: bool) -> bool {
        self.bytes < self.capacity / if has_ttl { 4 } else { 2 }
    }

    pub(super) fn admit(usage: Usage, key: &[u8]) {
        if key.starts_with(PREFIX) {
            usage.marks.fetch_or(SHELTERED, Relaxed);
        }
    }

    /// The next estimate, after `seen` sheltered bytes were met in `swept` of the index's `lines`.
    pub fn revised(self, seen: usize, swept: u32, lines: u32) -> usize {
        let weight = f64::from(swept) / f64::from(WINDOW.min(lines).max(swept));
        (self.bytes as f64 * (1.0 - weight) + seen as f64 * f64::from(lines) / f64::from(swept) * weight) as usize
    }
}
