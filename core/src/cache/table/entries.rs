//! One seat's hold on the entries.

use crate::cache::index::{Index, LineGuard, Link, View};
use crate::cache::loans::{Pins, Place, Reclaimer};
use crate::cache::locks::{Locker, Rescue};
use crate::cache::memory::{Block, Segment, Slot};
use crate::cache::policy::Tick;
use std::marker::PhantomData;
use std::sync::atomic::Ordering::*;

pub struct Table<'c> {
    pub segment: &'c Segment,
    pub slot: &'c Slot,
    pub locker: Locker<'c>,
    pub index: Index<'c>,
    pub pins: Pins<'c>,
    /// A bit for each `held` cell with an entry under construction. The other cells hold garbage.
    pub drafts: u8,
    /// Flights that it owns.
    pub claims: usize,
    /// A seat's mutex belongs to a thread.
    thread_bound: PhantomData<*const ()>,
}

impl<'c> Table<'c> {
    /// The caller must own `seat`, which is given up when the table is dropped.
    pub fn new(segment: &'c Segment, seat: usize, rescue: Rescue) -> Self {
        Self {
            segment,
            slot: segment.slot(seat),
            locker: Locker::new(segment, seat, rescue),
            index: Index::new(segment),
            pins: Pins::new(segment, seat),
            drafts: 0,
            claims: 0,
            thread_bound: PhantomData,
        }
    }

    #[inline(always)]
    pub fn tick(&self) -> Tick {
        self.index.hot.tick.load(Relaxed) as Tick
    }

    #[inline(always)]
    pub fn reclaimer(&mut self) -> Reclaimer<'_, 'c> {
        let Self { segment, slot, drafts, .. } = *self;
        Reclaimer { segment, slot, locker: &self.locker, pins: &mut self.pins, drafts }
    }

    /// Runs optional work on behalf of a reader, which must never wait for another process.
    pub fn impatiently<T>(&mut self, work: impl FnOnce(&mut Self) -> T) -> T {
        let patient = std::mem::replace(&mut self.locker.patient, false);
        let result = work(self);
        self.locker.patient = patient;
        result
    }

    #[inline]
    pub fn lock_line(&self, number: u32) -> Option<LineGuard<'c>> {
        self.index.lock_line(&self.locker, number)
    }

    /// Locks the line that `hash` belongs to.
    #[inline]
    pub fn lock_hash(&self, hash: u32) -> Option<LineGuard<'c>> {
        self.index.lock_hash(&self.locker, hash)
    }

    /// Pins an entry found through `view`, unless the view has gone stale.
    #[inline(always)]
    pub fn pin_in(&mut self, view: View, block: Block) -> Option<Place> {
        let place = self.pins.pin(block);
        if !self.index.holds(view) {
            self.pins.unpin(block);
            return None;
        }
        Some(place)
    }

    /// Locks a line, and unlinks the entry that `choose` finds in it. That stays in a `held` cell, as garbage.
    #[inline]
    pub fn unlink_where(
        &mut self,
        lock: impl FnOnce(&Self) -> Option<LineGuard<'c>>,
        choose: impl FnOnce(&LineGuard<'c>) -> Option<Link<'c>>,
    ) -> bool {
        let Some(garbage) = self.reclaimer().garbage_cell() else { return false };
        lock(self).and_then(|guard| choose(&guard).map(|link| guard.remove(link, garbage))).is_some()
    }

    /// As [`Self::unlink_where`], and frees the entry.
    pub fn remove_where(
        &mut self,
        lock: impl FnOnce(&Self) -> Option<LineGuard<'c>>,
        choose: impl FnOnce(&LineGuard<'c>) -> Option<Link<'c>>,
    ) -> bool {
        let removed = self.unlink_where(lock, choose);
        self.reclaimer().dispose_garbage();
        removed
    }

    /// Pins the entry in `block`, if it is linked under `hash`.
    pub fn pin_linked(&mut self, hash: u32, block: Block) -> Option<Place> {
        let guard = self.lock_hash(hash)?;
        guard.find_block(hash, block).map(|_| self.pins.pin(block))
    }
}
