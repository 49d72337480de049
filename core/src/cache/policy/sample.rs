//! Choosing a few entries to evict from those that a sweep passes.

use super::rank::{Facts, Judge, Rank, Tier};
use super::usage::SHELTERED;

/// The best 4 of 96 miss less often than the best of 24, for the same work.
const CHOSEN: usize = 4;
const SAMPLE: usize = 96;
/// How far it goes for an entry that is out of its grace.
const LONG_SAMPLE: usize = 512;
const TIERS: usize = Tier::Expired as usize + 1;

/// The coldest entries of one tier. It yields them from the coldest on.
#[derive(Clone, Copy)]
pub struct Shortlist<T> {
    tier: Tier,
    /// The coldest is the last.
    items: [(f32, Option<T>); CHOSEN],
    len: usize,
}

impl<T: Copy> Default for Shortlist<T> {
    fn default() -> Self {
        Self { tier: Tier::default(), items: [(0.0, None); CHOSEN], len: 0 }
    }
}

impl<T: Copy> Shortlist<T> {
    #[inline]
    fn offer(&mut self, coldness: f32, item: T) {
        if self.len < CHOSEN {
            self.items.copy_within(..self.len, 1);
            self.len += 1;
        } else if coldness <= self.items[0].0 {
            return;
        }
        let mut at = 0;
        while at + 1 < self.len && self.items[at + 1].0 < coldness {
            self.items[at] = self.items[at + 1];
            at += 1;
        }
        self.items[at] = (coldness, Some(item));
    }

    /// An entry of this rank or above is about as good a choice as those listed.
    pub fn bar(&self) -> Rank {
        Rank { tier: self.tier, coldness: self.items[0].0 * 0.8 }
    }

    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    pub fn pop(&mut self) -> Option<T> {
        self.len = self.len.checked_sub(1)?;
        self.items[self.len].1
    }
}

pub struct Sample<T> {
    judge: Judge,
    lists: [Shortlist<T>; TIERS],
    bytes: [usize; TIERS],
    seen: usize,
    sheltered_bytes: usize,
}

impl<T: Copy> Sample<T> {
    pub fn new(judge: Judge) -> Self {
        Self { judge, lists: [Shortlist::default(); TIERS], bytes: [0; TIERS], seen: 0, sheltered_bytes: 0 }
    }

    #[inline]
    pub fn offer(&mut self, facts: Facts, item: T) {
        let rank = self.judge.rank(facts);
        self.lists[rank.tier as usize].offer(rank.coldness, item);
        self.bytes[rank.tier as usize] += facts.bytes;
        self.sheltered_bytes += if facts.usage.is(SHELTERED) { facts.bytes } else { 0 };
        self.seen += 1;
    }

    /// Counts an entry that may not be evicted.
    #[inline]
    pub fn pass(&mut self) {
        self.seen += 1;
    }

    fn has(&self, tier: Tier) -> bool {
        self.lists[tier as usize..].iter().any(|list| !list.is_empty())
    }

    #[inline]
    pub fn is_enough(&self) -> bool {
        self.seen >= SAMPLE && self.has(if self.seen < LONG_SAMPLE { Tier::Cold } else { Tier::Unread })
    }

    pub fn sheltered_bytes(&self) -> usize {
        self.sheltered_bytes
    }

    pub fn verdict(&self) -> Shortlist<T> {
        use Tier::*;
        // Unread entries take a third of a cache at most. Where kept keys or rewrites make them nearly all that there
        // is to choose from, the few entries that are being read must not pay for it.
        let is_crowded_out = |tier| tier == Recent && self.bytes[Recent as usize] < self.bytes[Unread as usize] / 4;
        let mut tiers = [Expired, Idle, Cold, Recent, Unread].into_iter();
        let tier = tiers.find(|&tier| !self.lists[tier as usize].is_empty() && !is_crowded_out(tier));
        let tier = tier.unwrap_or(Sheltered);
        let (all, mut chosen) = (self.lists[tier as usize], Shortlist { tier, ..Shortlist::default() });
        let listed = || all.items[..all.len].iter().filter_map(|&(coldness, item)| Some((coldness, item?)));
        // Where few are out of their grace, the fourth may be a far worse choice than the next sample's first.
        let least = listed().map(|(coldness, _)| coldness).fold(0.0, f32::max) / 32.0;
        listed().filter(|&(coldness, _)| coldness >= least).for_each(|(coldness, item)| chosen.offer(coldness, item));
        chosen
    }
}
