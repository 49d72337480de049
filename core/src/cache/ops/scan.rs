//! Listing keys without a lock. A walk sees every key that exists throughout it exactly once.
//!
//! It visits the lines that the index had when it began. A line that has been split since is read together with its
//! descendants, which hold the same hashes.

use super::worker::Worker;
use crate::cache::index::{CHAINS, Summary, line_of};
use crate::cache::memory::{Block, Metadata};
use std::sync::atomic::Ordering::*;

/// A position in a walk.
#[derive(Clone, Copy, Default)]
pub struct Cursor {
    next: u32,
    /// The index's size at the start, or 0 before it.
    lines: u32,
}

impl Cursor {
    pub fn is_finished(&self) -> bool {
        self.lines != 0 && self.next == self.lines
    }

    /// The distance between the next line and each of its descendants.
    fn stride(&self) -> usize {
        let half = 1 << self.lines.ilog2();
        let is_split = self.next >= half || self.next + half < self.lines;
        (half as usize) << usize::from(is_split)
    }
}

/// Keys and their metadata, copied out of the segment.
#[derive(Default)]
pub struct Listing {
    keys: Vec<u8>,
    items: Vec<(std::ops::Range<usize>, Metadata)>,
}

impl Listing {
    pub fn len(&self) -> usize {
        self.items.len()
    }

    pub fn is_empty(&self) -> bool {
        self.items.is_empty()
    }

    pub fn get(&self, index: usize) -> Option<(&[u8], Metadata)> {
        self.items.get(index).map(|(range, metadata)| (&self.keys[range.clone()], *metadata))
    }

    pub fn iter(&self) -> impl Iterator<Item = (&[u8], Metadata)> {
        (0..).map_while(|index| self.get(index))
    }

    pub fn clear(&mut self) {
        self.keys.clear();
        self.items.clear();
    }

    pub fn push(&mut self, key: &[u8], metadata: Metadata) {
        self.items.push((self.keys.len()..self.keys.len() + key.len(), metadata));
        self.keys.extend_from_slice(key);
    }

    /// Shorter keys first, then by bytes, so that the order does not depend on the segment's random hash keys.
    pub fn sort(&mut self) {
        let keys = &self.keys;
        self.items.sort_unstable_by_key(|(range, _)| (range.len(), &keys[range.clone()]));
    }
}

impl Worker<'_> {
    /// Appends live entries whose keys start with `prefix`, until `out` has `at_least` or the walk is finished.
    pub fn scan(&mut self, cursor: &mut Cursor, prefix: &[u8], at_least: usize, now: u32, out: &mut Listing) {
        if cursor.lines == 0 {
            cursor.lines = self.table.index.lines();
        }
        let wanted = Summary::of(prefix);
        while cursor.next < cursor.lines && out.len() < at_least {
            let (lines, before) = (self.table.index.lines(), out.len());
            for number in (cursor.next..lines).step_by(cursor.stride()) {
                if Summary::load(&self.table.index.line(number).prefixes).covers(wanted) {
                    for chain in 0..CHAINS {
                        while !self.scan_chain(number, lines, chain, prefix, now, out)
                            && self.table.index.lines() == lines
                        {}
                    }
                }
            }
            std::sync::atomic::fence(Acquire);
            if self.table.index.lines() == lines {
                cursor.next += 1;
            } else {
                out.items.truncate(before);
            }
        }
    }

    /// `false`, with nothing appended, if the line changed meanwhile.
    fn scan_chain(
        &mut self,
        number: u32,
        lines: u32,
        chain: usize,
        prefix: &[u8],
        now: u32,
        out: &mut Listing,
    ) -> bool {
        let (view, before) = (self.table.index.view(number, lines), out.len());
        let mut next = Block::load(&view.line.heads[chain]);
        while let Some(block) = next {
            let Some(place) = self.table.pin_in(view, block) else { break };
            let entry = self.table.segment.entry(block);
            // SAFETY: the entry is pinned.
            let key = unsafe { self.table.segment.key(block) };
            let is_here = line_of(entry.hash.load(Relaxed), lines) == number;
            if key.starts_with(prefix) && self.table.segment.is_live(entry, now) && is_here && self.owns(entry, key) {
                self.table.pins.flush_hits(place);
                out.push(key, self.table.segment.metadata(block));
            }
            next = entry.successor();
            self.table.pins.unpin(block);
            if !self.table.index.holds(view) {
                break;
            }
        }
        let holds = self.table.index.holds(view);
        if !holds {
            out.items.truncate(before);
        }
        holds
    }

    /// Appends the entries that were deleted while a request was using them.
    pub fn list_deleted(&mut self, out: &mut Listing) {
        self.impatiently(|worker| {
            worker.table.reclaimer().dispose_garbage();
            worker.table.reclaimer().drain_limbo();
            let segment = worker.table.segment;
            for arena in segment.arenas() {
                worker.table.locker.transact(arena, |heap| {
                    for block in heap.in_limbo() {
                        // SAFETY: an entry cannot leave limbo while its arena is locked.
                        let (key, metadata) = (unsafe { segment.key(block) }, segment.metadata(block));
                        if worker.owns(segment.entry(block), key) {
                            out.push(key, Metadata { deleted: Some(metadata.accessed), ..metadata });
                        }
                    }
                });
            }
        });
    }

    /// The number of entries in each index line.
    pub fn line_lengths(&self) -> Vec<u16> {
        (0..self.table.index.lines()).map(|number| self.table.index.line(number).entries.load(Relaxed)).collect()
    }
}
