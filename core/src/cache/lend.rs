//! Lending an entry until the request ends: the budget that keeps writers from starving, and loans across a fork.
//!
//! One request may hold a quarter of the cache, and all together half of it.

use super::entry::STRANDED;
use super::heap::Block;
use super::pins::{Place, WAYS, set_of};
use super::worker::Worker;
use crate::roster::Bequest;
use std::sync::atomic::Ordering::*;

impl<'c> Worker<'c> {
    /// Moves an entry from way 0 of its set to that set's stack, if the budget allows.
    #[inline]
    pub(super) fn lend(&mut self, block: Block) -> Option<Place> {
        let (set, bytes) = (set_of(block), self.cache.entry(block).block.bytes());
        let way = usize::from(self.pins.lent[set]) + 1;
        if way == WAYS || !self.can_afford(bytes, Some(block)) {
            return None;
        }
        self.slot.pins[set][way].take_over(block.raw());
        self.slot.pins[set][0].clear();
        self.pins.lent_bytes += bytes;
        Some(self.pins.push(set))
    }

    /// Whether `bytes` more may be borrowed. Credit doubles, so the other slots are read a few times a request at most.
    #[inline]
    pub(super) fn can_afford(&self, bytes: usize, block: Option<Block>) -> bool {
        let needed = self.pins.lent_bytes + bytes;
        needed <= self.slot.notice.credit.load(Relaxed) as usize || self.raise_credit(needed, block)
    }

    fn raise_credit(&self, needed: usize, block: Option<Block>) -> bool {
        let (capacity, credit) = (self.cache.capacity(), &self.slot.notice.credit);
        if self.is_guest() || needed > capacity / 4 {
            return false;
        }
        let petty = capacity / 8 / self.cache.config.workers.max(256);
        let wanted = if needed <= petty { petty } else { (2 * self.pins.lent_bytes).clamp(needed, capacity / 4) };
        // Asked for first, so that two workers who ask at once count each other.
        let before = credit.swap(wanted as u64, SeqCst);
        if needed <= petty || self.credit_given() <= capacity / 2 - capacity / 8 {
            return true;
        }
        // The total counts a popular entry once for each borrower. One more loan of it ties up nothing new.
        let mut others = self.cache.slots().iter().filter(|&slot| !std::ptr::eq(slot, self.slot));
        let shared = block.is_some_and(|block| others.any(|slot| slot.pins(block)));
        credit.store(if shared { needed as u64 } else { before }, Relaxed);
        shared
    }

    /// An upper bound on the bytes lent to all workers.
    pub(super) fn credit_given(&self) -> usize {
        self.cache.slots().iter().map(|slot| slot.notice.credit.load(SeqCst) as usize).sum()
    }

    /// Before a fork: sets a seat aside for the child, with this worker's loans already pinned in it.
    ///
    /// With no seat free, nothing could ever tell when the child has finished, so its loans are never freed.
    pub fn bequeath(&self) -> Option<Bequest> {
        self.lent().next()?;
        let Some(heir) = self.cache.join() else {
            for entry in self.lent().map(|(.., block)| self.cache.entry(block)) {
                if entry.kind.fetch_or(STRANDED, SeqCst) & STRANDED == 0 {
                    self.cache.header().stranded.fetch_add(entry.block.bytes() as u64, Relaxed);
                }
            }
            return None;
        };
        heir.slot.notice.pinning.store(1, Relaxed);
        heir.slot.notice.credit.store(self.pins.lent_bytes as u64, Relaxed);
        self.lent().for_each(|(set, way, block)| heir.slot.pins[set][way].take_over(block.raw()));
        // A writer could read the heir's pins too early and then this worker's too late. This tells it to try later.
        self.cache.header().bequests.fetch_add(1, SeqCst);
        let seat = heir.seat;
        std::mem::forget(heir);
        Some(self.cache.roster().bequeath(seat))
    }

    /// In the child of a fork: leaves the parent's seat alone, and takes the one set aside.
    ///
    /// `None` means that the bequest lapsed, and with it the loans.
    pub fn inherit(self, bequest: Bequest) -> Option<Self> {
        let parent = std::mem::ManuallyDrop::new(self);
        if !parent.cache.roster().inherit(bequest) {
            return None;
        }
        let mut heir = Worker::new(parent.cache, bequest.seat);
        (heir.pins, heir.namespace) = (parent.pins.inherited(), parent.namespace);
        Some(heir)
    }
}
