//! Free lists by size: 32 for each power of two, with bitmaps to find the next one that is not empty.

use crate::shared_struct;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

const STEPS: usize = 32;
const LEVELS: usize = 25;

shared_struct! {
    pub struct Bins {
        pub levels: AtomicU32,
        pub steps: [AtomicU32; LEVELS],
        pub heads: [AtomicU32; LEVELS * STEPS],
    }
}

/// The list for blocks of this size. Up to 64 units, each size has its own.
#[inline]
pub fn bin_of(units: u32) -> usize {
    let shift = (units | STEPS as u32).ilog2() - STEPS.ilog2();
    shift as usize * STEPS + (units >> shift) as usize
}

/// A bin's level, and its bit among that level's steps.
#[inline]
pub fn position(bin: usize) -> (usize, u32) {
    (bin / STEPS, 1 << (bin % STEPS))
}

impl Bins {
    /// The first list with a block, from `bin` up.
    #[inline]
    pub fn first_from(&self, bin: usize) -> Option<usize> {
        let (mut level, bit) = position(bin);
        let mut steps = self.steps.get(level)?.load(Relaxed) & !(bit - 1);
        if steps == 0 {
            level = (self.levels.load(Relaxed) & (!1 << level)).trailing_zeros() as usize;
            steps = self.steps.get(level)?.load(Relaxed);
        }
        (steps != 0).then(|| level * STEPS + steps.trailing_zeros() as usize)
    }

    /// The last list with a block.
    pub fn last(&self) -> Option<usize> {
        let level = self.levels.load(Relaxed).checked_ilog2()? as usize;
        Some(level * STEPS + self.steps[level].load(Relaxed).checked_ilog2()? as usize)
    }
}
