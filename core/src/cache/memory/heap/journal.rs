//! The undo log of an arena: the old value of each word that the lock's holder has changed so far.

use crate::os::region::Region;
use crate::{fault, shared_struct};
use std::sync::atomic::{AtomicU32, AtomicU64, Ordering::*};

/// More than the longest transaction, a free that merges on both sides.
const CAPACITY: usize = 32;

shared_struct! {
    pub struct Journal {
        len: AtomicU32,
        old: [AtomicU32; CAPACITY],
        offsets: [AtomicU64; CAPACITY],
    }
}

impl Journal {
    #[inline]
    pub fn set(&self, region: &Region, word: &AtomicU32, value: u32) {
        let len = self.len.load(Relaxed) as usize;
        self.offsets[len].store(region.offset_of(word) as u64, Relaxed);
        self.old[len].store(word.load(Relaxed), Relaxed);
        // The release stores keep this order, which is all that matters to whoever finds this process dead.
        self.len.store(len as u32 + 1, Release);
        fault::point();
        word.store(value, Release);
        fault::point();
    }

    #[inline]
    pub fn commit(&self) {
        self.len.store(0, Release);
        fault::point();
    }

    /// It can itself be interrupted and run again.
    pub fn roll_back(&self, region: &Region) {
        for record in (0..self.len.load(Acquire) as usize).rev() {
            let word: &AtomicU32 = region.at(self.offsets[record].load(Relaxed) as usize);
            word.store(self.old[record].load(Relaxed), Release);
            fault::point();
        }
        self.commit();
    }
}
