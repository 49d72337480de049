//! Lending an entry until the request ends: the budget that keeps writers from starving, and loans across a fork.
//!
//! One request may hold a quarter of the cache, and all together half of it.

use super::pins::{Pins, Place, is_pinned_by, set_of};
use crate::cache::memory::{Block, STRANDED, Segment, Slot, WAYS};
use std::sync::atomic::Ordering::*;

impl Pins<'_> {
    /// Moves an entry from way 0 of its set to that set's stack, if the budget allows.
    #[inline]
    pub fn lend(&mut self, block: Block) -> Option<Place> {
        let (set, bytes) = (set_of(block), self.segment.entry(block).block.bytes());
        let way = usize::from(self.lent[set]) + 1;
        if way == WAYS || !self.can_afford(bytes, Some(block)) {
            return None;
        }
        self.slot.pins[set][way].take_over(block.raw());
        self.slot.pins[set][0].clear();
        self.lent_bytes += bytes;
        Some(self.push(set))
    }

    /// Whether `bytes` more may be borrowed. Credit doubles, so the other slots are read a few times a request at most.
    #[inline]
    pub fn can_afford(&self, bytes: usize, block: Option<Block>) -> bool {
        let needed = self.lent_bytes + bytes;
        needed <= self.slot.notice.credit.load(Relaxed) as usize || self.raise_credit(needed, block)
    }

    fn raise_credit(&self, needed: usize, block: Option<Block>) -> bool {
        let (capacity, credit) = (self.segment.capacity(), &self.slot.notice.credit);
        if self.is_guest || needed > capacity / 4 {
            return false;
        }
        let petty = capacity / 8 / self.segment.config.workers.max(256);
        let wanted = if needed <= petty { petty } else { (2 * self.lent_bytes).clamp(needed, capacity / 4) };
        // Asked for first, so that two workers who ask at once count each other.
        let before = credit.swap(wanted as u64, SeqCst);
        if needed <= petty || credit_given(self.segment) <= capacity / 2 - capacity / 8 {
            return true;
        }
        // The total counts a popular entry once for each borrower. One more loan of it ties up nothing new.
        let mut others = self.segment.slots().iter().filter(|&slot| !std::ptr::eq(slot, self.slot));
        let shared = block.is_some_and(|block| others.any(|slot| is_pinned_by(slot, block)));
        credit.store(if shared { needed as u64 } else { before }, Relaxed);
        shared
    }

    /// Before a fork: pins this worker's loans in the slot that the child will have.
    pub fn bequeath(&self, heir: &Slot) {
        heir.notice.pinning.store(1, Relaxed);
        heir.notice.credit.store(self.lent_bytes as u64, Relaxed);
        self.lent().for_each(|(set, way, block)| heir.pins[set][way].take_over(block.raw()));
        // A writer could read the heir's pins too early and then this worker's too late. This tells it to try later.
        self.segment.header().bequests.fetch_add(1, SeqCst);
    }

    /// Before a fork that finds no seat. Nothing could tell when the child has finished, so its loans are never freed.
    pub fn strand(&self) {
        for entry in self.lent().map(|(.., block)| self.segment.entry(block)) {
            if entry.kind.fetch_or(STRANDED, SeqCst) & STRANDED == 0 {
                self.segment.header().stranded.fetch_add(entry.block.bytes() as u64, Relaxed);
            }
        }
    }
}

/// An upper bound on the bytes lent to all workers.
pub fn credit_given(segment: &Segment) -> usize {
    segment.slots().iter().map(|slot| slot.notice.credit.load(SeqCst) as usize).sum()
}
