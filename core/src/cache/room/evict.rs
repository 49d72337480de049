//! Evicting what the policy chooses, a small batch at a time.

use super::state::{Room, Sighting};
use crate::cache::index::Line;
use crate::cache::loans::{can_be_spare, is_pinned};
use crate::cache::memory::{Block, Class, Count, Entry, KEPT, RETIRED, Transaction};
use crate::cache::policy::{Judge, Rank, Tier, ticks_for};
use std::sync::atomic::Ordering::*;

/// The least that a store frees, once it has to evict. The next few small ones then find room, and the cache misses of
/// the batch overlap.
const BATCH_BYTES: usize = 2048;
const MOST_NEIGHBOURS: usize = 32;

impl Room<'_, '_> {
    /// Gives the entry of a new key its standing.
    #[inline]
    pub fn admit(&mut self, line: &Line, entry: &Entry, bytes: usize) {
        self.advance_clock(bytes);
        line.ghosts().admit(entry.hash.load(Relaxed), entry.usage(), self.table.tick(), &mut self.habits.regret);
    }

    /// Gives an entry the standing of the one that it replaces.
    #[inline]
    pub fn succeed(&self, old: &Entry, entry: &Entry, bytes: usize) {
        self.advance_clock(bytes.saturating_sub(old.footprint()));
        entry.usage().inherit(old.usage());
        entry.usage().note_store(self.table.tick());
    }

    #[inline]
    fn advance_clock(&self, bytes: usize) {
        let unticked = &self.table.slot.unticked;
        let (ticks, rest) = ticks_for(unticked.load(Relaxed) as usize + bytes, self.segment.capacity());
        if ticks > 0 {
            self.table.index.hot.tick.fetch_add(ticks, Relaxed);
        }
        unticked.store(rest as u64, Relaxed);
    }

    /// Takes a step towards `wanted` more free bytes, and returns how many it evicted. Expired entries go first.
    ///
    /// `None` means that nothing more can be removed.
    pub(super) fn make_room(&mut self, wanted: usize, now: u32) -> Option<usize> {
        if self.expire_some(now) {
            return Some(0);
        }
        if self.habits.victims.is_empty() {
            self.habits.victims = self.sample(now);
        }
        if self.habits.victims.is_empty() {
            let table = &mut *self.table;
            return (table.locker.recover_all() | table.reclaimer().drain_limbo() || self.await_others()).then_some(0);
        }
        let (judge, bar, wanted) = (self.judge(), self.habits.victims.bar(), wanted.max(BATCH_BYTES));
        let mut freed = 0;
        while freed < wanted
            && let Some(victim) = self.habits.victims.pop()
        {
            freed += self.evict_from(victim, wanted - freed, &judge, bar, now);
        }
        // If somebody else got there first, there may be room now. An impatient worker stops instead.
        (freed > 0 || self.table.locker.patient).then_some(freed)
    }

    /// Evicts a victim, and up to `wanted` bytes of its neighbours in memory that are as cold. Entries that were stored
    /// together tend to go cold together, and they leave one large block.
    fn evict_from(&mut self, victim: Sighting, wanted: usize, judge: &Judge, bar: Rank, now: u32) -> usize {
        let Some(mut freed) = self.unlink(victim, judge, bar, now) else { return 0 };
        let (segment, index) = (self.segment, self.table.index);
        let mut neighbours = [None; MOST_NEIGHBOURS];
        if freed < wanted && bar.tier >= Tier::Cold {
            self.table.locker.transact(segment.arena_of(victim.block), |heap| {
                let (mut planned, mut places) = (freed, neighbours.iter_mut());
                for step in [Transaction::above, Transaction::below] {
                    let blocks = std::iter::successors(step(heap, victim.block), |&block| step(heap, block));
                    for block in blocks.filter(|&block| heap.class(block) != Class::Free) {
                        let entry = segment.entry(block);
                        let is_entry = matches!(heap.class(block), Class::Entry | Class::Image);
                        let is_cold = is_entry && !entry.is(KEPT | RETIRED) && judge.rank(entry.facts(now)) >= bar;
                        let is_wanted = is_cold && planned + entry.footprint() <= wanted + BATCH_BYTES / 2;
                        let Some(place) = is_wanted.then(|| places.next()).flatten() else { break };
                        let hash = entry.hash.load(Relaxed);
                        index.prefetch_line(hash);
                        (*place, planned) = (Some(Sighting { block, hash }), planned + entry.footprint());
                    }
                }
            });
        }
        let neighbours = neighbours.iter().map_while(|&neighbour| neighbour);
        neighbours.clone().for_each(|neighbour| index.prefetch_chain(neighbour.hash));
        for neighbour in neighbours {
            self.table.reclaimer().dispose_garbage();
            freed += self.unlink(neighbour, judge, bar, now).unwrap_or(0);
        }
        self.table.reclaimer().dispose_garbage();
        freed
    }

    /// Evicts an entry into a `held` cell, if it still reaches the `bar`, and returns its size.
    pub(super) fn unlink(&mut self, victim: Sighting, judge: &Judge, bar: Rank, now: u32) -> Option<usize> {
        let (segment, entry, mut tier) = (self.segment, self.segment.entry(victim.block), Tier::Cold);
        self.table.pins.unpin(victim.block);
        let unlinked = self.table.unlink_where(
            |table| table.lock_hash(victim.hash),
            |guard| {
                let link = guard.find_block(victim.hash, victim.block).filter(|_| !entry.is(KEPT))?;
                let rank = Some(judge.rank_with_key(entry.facts(now), guard.key(link))).filter(|&rank| rank >= bar)?;
                // A long request still has it. That is a use, and evicting it would free nothing.
                if rank.tier == Tier::Cold && entry.usage().uses() > 0 && is_pinned(segment, victim.block) {
                    entry.usage().note_use(judge.tick);
                    return None;
                }
                guard.line.ghosts().add(victim.hash, entry.usage(), judge.tick);
                tier = rank.tier;
                Some(link)
            },
        );
        unlinked.then(|| {
            self.table.slot.count(match tier {
                Tier::Expired => Count::Expired,
                Tier::Idle => Count::Idled,
                _ => Count::Evicted,
            });
            entry.footprint()
        })
    }

    /// Gives other writers time to link their drafts, if those are all that there is to evict.
    fn await_others(&mut self) -> bool {
        let others = || self.segment.slots().iter().filter(|&slot| !std::ptr::eq(slot, self.table.slot));
        let held = || others().flat_map(|slot| &slot.held).filter_map(Block::load);
        let busy = || held().any(|block| !can_be_spare(self.segment.entry(block)));
        // Two writers that hold half of the cache each would wait for each other. The one without a draft waits.
        self.table.locker.patient
            && self.table.drafts == 0
            && busy()
            && (0..100).any(|_| {
                std::thread::sleep(std::time::Duration::from_micros(100));
                !busy()
            })
    }
}
