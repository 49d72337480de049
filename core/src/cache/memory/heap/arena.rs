//! One arena's own words: its lock, its totals, its free lists and its limbo.

use super::bins::{Bins, bin_of};
use super::block::{Class, UNIT};
use super::journal::Journal;
use crate::os::region::Region;
use crate::shared_struct;
use std::sync::atomic::{AtomicU32, Ordering::*};

shared_struct! {
    #[repr(align(64))]
    pub struct Arena {
        pub lock: AtomicU32,
        pub(super) first: AtomicU32,
        pub(super) end: AtomicU32,
        pub(super) entries: AtomicU32,
        pub(super) units: [AtomicU32; Class::ALL.len()],
        pub limbo: Limbo,
        pub(super) bins: Bins,
        pub(super) journal: Journal,
    }
}

impl Arena {
    #[inline]
    pub fn bytes(&self, class: Class) -> usize {
        self.units[class as usize].load(Relaxed) as usize * UNIT
    }

    /// Blocks that hold an entry, linked or not.
    pub fn entries(&self) -> usize {
        self.entries.load(Relaxed) as usize
    }

    /// A hint, read without the lock, that an allocation is worth trying.
    #[inline]
    pub fn might_fit(&self, units: u32) -> bool {
        self.bins.first_from(bin_of(units)).is_some()
    }

    #[inline]
    pub fn commit(&self) {
        self.journal.commit();
    }

    /// Undoes what a dead holder of the lock had begun.
    pub fn roll_back(&self, region: &Region) {
        self.journal.roll_back(region);
    }
}

shared_struct! {
    pub struct Limbo {
        pub(super) first: AtomicU32,
        pub(super) last: AtomicU32,
        pub(super) count: AtomicU32,
        pub(super) units: AtomicU32,
    }
}

impl Limbo {
    pub fn count(&self) -> usize {
        self.count.load(Relaxed) as usize
    }

    pub fn bytes(&self) -> usize {
        self.units.load(Relaxed) as usize * UNIT
    }
}
