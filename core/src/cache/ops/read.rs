//! Lookups. They take no lock, and write to the entry only when its second or its tick of last use changes.

use super::hit::Hit;
use super::worker::Worker;
use crate::cache::index::Lead;
use crate::cache::memory::Count;
use std::sync::atomic::Ordering::*;

impl<'c> Worker<'c> {
    /// The entry of `key`, expired or not.
    #[inline(always)]
    fn follow(&mut self, lead: Lead<'c>, key: &[u8]) -> Option<Hit<'_, 'c>> {
        let Lead { hash, mut view, head: mut next } = lead;
        loop {
            while let Some(block) = next {
                let entry = self.table.segment.entry(block);
                // The key and a small body then arrive with the header, instead of one after the other.
                (1..5).for_each(|line| self.table.segment.region.prefetch(block.offset() + line * 64));
                if entry.hash.load(Relaxed) == hash {
                    let Some(place) = self.table.pin_in(view, block) else { break };
                    // SAFETY: the entry is pinned.
                    if crate::same_bytes(unsafe { self.table.segment.key(block) }, key) {
                        return Some(Hit { worker: self, block, place, entry });
                    }
                    self.table.pins.unpin(block);
                }
                next = entry.successor().filter(|_| self.table.index.holds(view));
            }
            if self.table.index.holds(view) {
                return None;
            }
            Lead { view, head: next, .. } = self.table.index.lead(hash)?;
        }
    }

    /// Starts a [`fetch`](Self::fetch). `None` is a miss, and has been counted.
    #[inline(always)]
    pub fn begin_fetch(&self, key: &[u8]) -> Option<Lead<'c>> {
        let lead = self.table.index.lead(self.hash(key));
        if lead.is_none() {
            self.table.slot.count(Count::Misses);
        }
        lead
    }

    /// The rest of the fetch of the same key. It reads the clock only if the key has an entry.
    #[inline(always)]
    pub fn finish_fetch(&mut self, lead: Lead<'c>, key: &[u8], now: impl FnOnce() -> u32) -> Option<Hit<'_, 'c>> {
        let slot = self.table.slot;
        let hit = self.follow(lead, key).and_then(|hit| {
            let now = now();
            hit.if_live(now).map(|hit| hit.counted(now))
        });
        slot.count(if hit.is_some() { Count::Hits } else { Count::Misses });
        hit
    }

    /// Looks a key up, and counts the hit or the miss.
    #[inline(always)]
    pub fn fetch(&mut self, key: &[u8], now: u32) -> Option<Hit<'_, 'c>> {
        self.finish_fetch(self.begin_fetch(key)?, key, || now)
    }

    /// A [`fetch`](Self::fetch) of a key that this worker has just read. It counts only if `take` gives something.
    #[inline(always)]
    pub fn fetch_again<T>(
        &mut self,
        key: &[u8],
        now: impl FnOnce() -> u32,
        take: impl FnOnce(&Hit) -> Option<T>,
    ) -> Option<T> {
        let hit = self.recall(key)?;
        let now = Some(now()).filter(|&now| !hit.entry.is_expired(now))?;
        let taken = take(&hit)?;
        hit.counted(now).worker.table.slot.count(Count::Hits);
        Some(taken)
    }

    /// Looks a key up, and counts a hit on the entry alone.
    #[inline(always)]
    pub fn probe(&mut self, key: &[u8], now: u32) -> Option<Hit<'_, 'c>> {
        self.peek(key, now).map(|hit| hit.counted(now))
    }

    /// Looks a key up for a walk that reads its value. That is a use of the entry, but no hit.
    pub fn glance(&mut self, key: &[u8], now: u32) -> Option<Hit<'_, 'c>> {
        let tick = self.table.tick();
        self.peek(key, now).inspect(|hit| hit.entry.usage().note_use(tick))
    }

    /// Looks a key up and leaves no trace. With `now` 0 it finds expired entries too.
    #[inline(always)]
    pub fn peek(&mut self, key: &[u8], now: u32) -> Option<Hit<'_, 'c>> {
        self.follow(self.table.index.lead(self.hash(key))?, key)?.if_live(now)
    }
}
