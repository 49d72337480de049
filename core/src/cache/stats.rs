//! The cache's figures. They are exact when no update is under way.

use super::heap::Class;
use super::index::CHAINS;
use super::layout::{Cache, GUEST_SEATS};
use super::slot::Count;
use super::worker::Worker;
use std::sync::atomic::Ordering::*;

/// Counts are since the last clear, and sizes are in bytes.
#[derive(Clone, Copy, Debug)]
pub struct Stats {
    /// The cache time of the creation or the last clear.
    pub started: u32,
    pub hits: u64,
    pub misses: u64,
    pub inserts: u64,
    pub refused: u64,
    pub found_full: u64,
    pub evicted: u64,
    pub idled: u64,
    pub expired: u64,
    /// Slots cleaned after their owner died or exec'd.
    pub recoveries: u64,
    pub entries: usize,
    pub chains: usize,
    pub workers: usize,
    pub capacity: usize,
    pub free: usize,
    pub index: usize,
    /// In linked entries, of which `images` are arrays ready to lend and `kept` cannot be evicted.
    pub used: usize,
    pub images: usize,
    pub kept: usize,
    /// In entries that are deleted but still in use, of which `stranded` may never come back.
    pub retired: usize,
    pub stranded: usize,
}

impl Cache {
    #[inline]
    pub(super) fn bytes(&self, class: Class) -> usize {
        self.arenas().iter().map(|arena| arena.bytes(class)).sum()
    }

    fn total(&self, counter: usize) -> u64 {
        self.slots().iter().map(|slot| slot.counters[counter].load(Relaxed)).sum()
    }

    pub(super) fn restart_counters(&self, now: u32) {
        let header = self.header();
        header.baseline.iter().enumerate().for_each(|(counter, base)| base.store(self.total(counter), Relaxed));
        header.started.store(now, Relaxed);
    }

    pub fn stats(&self) -> Stats {
        let (header, arenas, roster) = (self.header(), self.arenas(), self.roster());
        let count =
            |what: Count| self.total(what as usize).saturating_sub(header.baseline[what as usize].load(Relaxed));
        let held = self.slots().iter().flat_map(|slot| &slot.held).filter(|cell| cell.load(Relaxed) != 0).count();
        let unlinked = held + arenas.iter().map(|arena| arena.limbo.count()).sum::<usize>();
        let retired = arenas.iter().map(|arena| arena.limbo.bytes()).sum();
        let (free, index) = (self.bytes(Class::Free), self.bytes(Class::Index));
        Stats {
            started: header.started.load(Relaxed),
            hits: count(Count::Hits),
            misses: count(Count::Misses),
            inserts: count(Count::Inserts),
            refused: count(Count::Refused),
            found_full: count(Count::FoundFull),
            evicted: count(Count::Evicted),
            idled: count(Count::Idled),
            expired: count(Count::Expired),
            recoveries: count(Count::Recoveries),
            entries: arenas.iter().map(|arena| arena.entries()).sum::<usize>().saturating_sub(unlinked),
            chains: header.hot.lines.load(Relaxed) as usize * CHAINS,
            workers: (GUEST_SEATS..roster.used()).filter(|&seat| roster.is_taken(seat)).count(),
            capacity: self.capacity(),
            free,
            index,
            used: self.capacity().saturating_sub(free + index + retired),
            images: self.bytes(Class::Image),
            kept: self.bytes(Class::KeptEntry) + self.bytes(Class::KeptPiece),
            retired,
            stranded: header.stranded.load(Relaxed) as usize,
        }
    }
}

impl Worker<'_> {
    /// The offset in the heap and the size of each free stretch, in address order. Arenas that stay locked are left out.
    pub fn free_ranges(&mut self) -> Vec<(usize, usize)> {
        let mut ranges = Vec::new();
        self.impatiently(|worker| {
            for arena in worker.cache.arenas() {
                worker.transact(arena, |heap| {
                    let blocks = heap.free_blocks().map(|(_, block)| block);
                    ranges.extend(blocks.map(|block| {
                        (block.offset() - worker.cache.plan.heap_start, worker.cache.entry(block).block.bytes())
                    }));
                });
            }
        });
        ranges.sort_unstable();
        ranges.dedup_by(|next, last| {
            let touches = last.0 + last.1 == next.0;
            last.1 += if touches { next.1 } else { 0 };
            touches
        });
        ranges
    }
}
