//! The cache's figures. They are exact when no update is under way.

use super::worker::Worker;
use crate::cache::index::CHAINS;
use crate::cache::loans::attended;
use crate::cache::memory::{Class, Count, GUEST_SEATS, Segment};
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
    /// The workers whose pins a writer has to read. Idle ones are not among them.
    pub attended: usize,
    pub capacity: usize,
    pub free: usize,
    pub index: usize,
    /// In linked entries, of which `images` are arrays ready to lend and `kept` cannot be evicted.
    pub used: usize,
    pub images: usize,
    pub kept: usize,
    /// In entries that are deleted but still in use.
    pub retired: usize,
    /// In entries that forked children without a seat hold, until the last of those ends.
    pub stranded: usize,
}

fn total(segment: &Segment, counter: usize) -> u64 {
    segment.slots().iter().map(|slot| slot.counters[counter].load(Relaxed)).sum()
}

pub(super) fn restart_counters(segment: &Segment, now: u32) {
    let header = segment.header();
    header.baseline.iter().enumerate().for_each(|(counter, base)| base.store(total(segment, counter), Relaxed));
    header.started.store(now, Relaxed);
}

impl Stats {
    pub(in crate::cache) fn of(segment: &Segment) -> Self {
        let (header, arenas, roster) = (segment.header(), segment.arenas(), segment.roster());
        let count =
            |what: Count| total(segment, what as usize).saturating_sub(header.baseline[what as usize].load(Relaxed));
        let held = segment.slots().iter().flat_map(|slot| &slot.held).filter(|cell| cell.load(Relaxed) != 0).count();
        let unlinked = held + arenas.iter().map(|arena| arena.limbo.count()).sum::<usize>();
        let retired = segment.retired();
        let (free, index) = (segment.bytes(Class::Free), segment.bytes(Class::Index));
        Self {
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
            attended: attended(segment),
            capacity: segment.capacity(),
            free,
            index,
            used: segment.capacity().saturating_sub(free + index + retired),
            images: segment.bytes(Class::Image),
            kept: segment.kept(),
            retired,
            stranded: if segment.has_heirs() { header.stranded.load(Relaxed) as usize } else { 0 },
        }
    }
}

impl Worker<'_> {
    /// The offset in the heap and the size of each free stretch, in address order. Arenas that stay locked are left out.
    pub fn free_ranges(&mut self) -> Vec<(usize, usize)> {
        let mut ranges = Vec::new();
        self.impatiently(|worker| {
            for arena in worker.table.segment.arenas() {
                worker.table.locker.transact(arena, |heap| {
                    let blocks = heap.free_blocks().map(|(_, block)| block);
                    ranges.extend(blocks.map(|block| {
                        (
                            block.offset() - worker.table.segment.plan.heap_start,
                            worker.table.segment.entry(block).block.bytes(),
                        )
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
