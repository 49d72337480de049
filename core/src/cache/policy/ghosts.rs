//! The keys that were lately evicted from one index line.

use super::usage::Tick;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

const GHOST_TICKS: u16 = 1024;

#[derive(Clone, Copy)]
pub struct Ghosts<'l>(pub &'l [AtomicU32; 12]);

fn ghost_of(hash: u32) -> u32 {
    hash.wrapping_mul(0x9e37_79b1) & 0xffff_0000 | 0x1_0000
}

impl Ghosts<'_> {
    pub fn has(self, hash: u32, tick: Tick) -> bool {
        let mut words = self.0.iter().map(|word| word.load(Relaxed));
        words.any(|word| word & 0xffff_0000 == ghost_of(hash) && tick.wrapping_sub(word as u16) < GHOST_TICKS)
    }

    pub fn add(self, hash: u32, tick: Tick) {
        let age = |word: u32| if word == 0 { u16::MAX } else { tick.wrapping_sub(word as u16) };
        if let Some(oldest) = self.0.iter().max_by_key(|ghost| age(ghost.load(Relaxed))) {
            oldest.store(ghost_of(hash) | u32::from(tick), Relaxed);
        }
    }

    pub fn clear(self) {
        self.0.iter().for_each(|ghost| ghost.store(0, Relaxed));
    }
}
