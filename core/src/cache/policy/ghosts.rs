//! The keys that were lately evicted from one index line. A ghost is one word: `tag | uses | tick of the last use`.

use super::rank::SECOND_CHANCE;
use super::usage::{MISSED, Tick, UNREAD, USES, Usage, elapsed, faded};
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

const TAG: u32 = 0xfff0_0000;

#[derive(Clone, Copy)]
pub struct Ghosts<'l>(pub &'l [AtomicU32; 12]);

/// Never 0, which is no ghost.
#[inline]
fn tag_of(hash: u32) -> u32 {
    (hash.wrapping_mul(0x9e37_79b1) & TAG).max(!TAG + 1)
}

/// The share of one worker's latest new keys that had been evicted only just before, in 65,536ths.
#[derive(Default)]
pub struct Regret(u32);

impl Regret {
    /// Whether it is so high that the keys in use must have changed. A few such keys are chance.
    #[inline]
    fn note(&mut self, is_missed: bool) -> bool {
        self.0 = self.0 - self.0 / 32 + (u32::from(is_missed) << 16) / 32;
        is_missed && self.0 > (1 << 16) / 3
    }
}

impl Ghosts<'_> {
    /// Starts the usage of a new key's entry, from its ghost if it has one.
    #[inline]
    pub fn admit(self, hash: u32, usage: Usage, tick: Tick, regret: &mut Regret) {
        let tag = tag_of(hash);
        let Some(ghost) = self.0.iter().find(|ghost| ghost.load(Relaxed) ^ tag <= !TAG) else {
            regret.note(false);
            return usage.set(UNREAD, tick);
        };
        let word = ghost.load(Relaxed);
        let idle = elapsed(word as Tick, tick);
        let uses = (faded((word >> 16) as u8 & USES, idle) + 1).min(USES);
        ghost.store(0, Relaxed);
        usage.set(UNREAD | uses | if regret.note(idle < SECOND_CHANCE) { MISSED } else { 0 }, tick);
    }

    /// Takes the place of the ghost that has been idle for longest.
    pub fn add(self, hash: u32, usage: Usage, tick: Tick) {
        let idle = |word: u32| if word == 0 { u16::MAX } else { elapsed(word as Tick, tick) };
        if let Some(oldest) = self.0.iter().max_by_key(|ghost| idle(ghost.load(Relaxed))) {
            oldest
                .store(tag_of(hash) | u32::from(usage.uses()) << 16 | u32::from(usage.touched.load(Relaxed)), Relaxed);
        }
    }

    pub fn clear(self) {
        self.0.iter().for_each(|ghost| ghost.store(0, Relaxed));
    }
}
