//! Listing keys without a lock. A walk sees every key that exists throughout it exactly once.
//!
//! It visits the lines that the index had when it began. A line that has been split since is read together with its
//! descendants, which hold the same hashes.

use super::entry::Metadata;
use super::heap::Block;
use super::index::{CHAINS, line_of};
use super::prefix::Summary;
use super::worker::Worker;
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
            cursor.lines = self.hot.lines.load(Acquire);
        }
        let wanted = Summary::of(prefix);
        while cursor.next < cursor.lines && out.len() < at_least {
            let (lines, before) = (self.hot.lines.load(Acquire), out.len());
            for number in (cursor.next..lines).step_by(cursor.stride()) {
                if Summary::load(&self.line(number).prefixes).covers(wanted) {
                    for chain in 0..CHAINS {
                        while !self.scan_chain(number, lines, chain, prefix, now, out)
                            && self.hot.lines.load(Acquire) == lines
                        {}
                    }
                }
            }
            std::sync::atomic::fence(Acquire);
            if self.hot.lines.load(Acquire) == lines {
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
        let (view, before) = (self.view(number, lines), out.len());
        let mut next = Block::load(&view.line.heads[chain]);
        while let Some(block) = next {
            let Some(place) = self.pin_in(view, block) else { break };
            let entry = self.cache.entry(block);
            // SAFETY: the entry is pinned.
            let key = unsafe { self.cache.key(block) };
            let is_here = line_of(entry.hash.load(Relaxed), lines) == number;
            if key.starts_with(prefix) && !entry.is_expired(now) && is_here && self.owns(entry, key) {
                self.flush_hits(place);
                out.push(key, self.cache.metadata(block));
            }
            next = entry.successor();
            self.unpin(block);
            if !self.holds(view) {
                break;
            }
        }
        let holds = self.holds(view);
        if !holds {
            out.items.truncate(before);
        }
        holds
    }

    /// Appends the entries that were deleted while a request was using them.
    pub fn list_deleted(&mut self, out: &mut Listing) {
        self.impatiently(|worker| {
            worker.dispose_garbage();
            worker.drain_limbo();
            let cache = worker.cache;
            for arena in cache.arenas() {
                worker.transact(arena, |heap| {
                    for block in heap.in_limbo() {
                        // SAFETY: an entry cannot leave limbo while its arena is locked.
                        let (key, metadata) = (unsafe { cache.key(block) }, cache.metadata(block));
                        if worker.owns(cache.entry(block), key) {
                            out.push(key, Metadata { deleted: Some(metadata.accessed), ..metadata });
                        }
                    }
                });
            }
        });
    }

    /// The number of entries in each index line.
    pub fn line_lengths(&self) -> Vec<u16> {
        (0..self.hot.lines.load(Acquire)).map(|number| self.line(number).entries.load(Relaxed)).collect()
    }
}
