//! Moving arrays between their compact form and the image that can be lent.
//!
//! Arrays are stored compact. A read expands one while the cache has room to spare. As the cache fills, stores turn
//! the coldest images back, until images take an eighth of it. Either way a new entry replaces the old one.

use super::gap::Cost;
use super::state::Room;
use crate::cache::index::CHAINS;
use crate::cache::loans::Pinned;
use crate::cache::memory::{Block, Class, Entry, KEPT, body_start, units_for};
use crate::cache::table::{Draft, Shape};
use std::sync::atomic::Ordering::*;

/// In a full cache, expanding evicts. One read in this many tries, so the arrays read most get there first.
const CHANCES: u32 = 64;
/// The most lines searched for an image at a time.
const SEARCH_LINES: u32 = 2048;

impl<'c> Room<'_, 'c> {
    /// Whether to give an entry a body of `len` bytes that can be lent.
    #[inline]
    pub fn favours_expanding(&mut self, entry: &Entry, len: usize) -> bool {
        self.has_room_to_spare(len) || {
            self.habits.chances = self.habits.chances.wrapping_add(1);
            // Scrambled, or a request that reads the same keys in the same order would always try the same one.
            let chosen = (self.habits.chances.wrapping_mul(0x9e37_79b1) >> 16).is_multiple_of(CHANCES);
            chosen && entry.usage().uses() >= 2 && !entry.is(KEPT) && len <= self.allowance() / 2
        }
    }

    fn allowance(&self) -> usize {
        self.segment.capacity() / 8
    }

    fn has_room_to_spare(&self, bytes: usize) -> bool {
        self.segment.bytes(Class::Free) >= bytes + self.segment.capacity() / 4
    }

    pub fn draft_for_expansion(&mut self, shape: Shape, len: usize, now: u32) -> Option<Draft> {
        if self.has_room_to_spare(len) {
            return self.table.try_draft(shape, len);
        }
        while shape.form.is_image() && self.segment.bytes(Class::Image) + len > self.allowance() {
            self.compact_coldest(4)?;
        }
        self.habits.calm_down();
        let units = units_for(body_start(shape.key.len()) + len);
        self.table
            .try_draft(shape, len)
            .or_else(|| self.open_gap(units, Cost::Low, now).then(|| self.table.try_draft(shape, len))?)
    }

    /// Before a store of `bytes`: compacts images instead of letting the cache fill up.
    #[inline]
    pub fn compact_images(&mut self, bytes: usize) {
        if let Some(headroom) = self.habits.headroom.checked_sub(bytes) {
            self.habits.headroom = headroom;
            return;
        }
        let (segment, mut left) = (self.segment, bytes / 256 + 4);
        // The totals lie on lines that every other writer changes, so a roomy cache is asked only now and then.
        self.habits.headroom =
            if self.has_room_to_spare(bytes) { segment.capacity() / 8 / segment.config.workers } else { 0 };
        // The reserve is what a compact copy is written into before its image is freed.
        while left > 0
            && segment.bytes(Class::Image) > self.allowance()
            && segment.bytes(Class::Free) < bytes + segment.capacity() / 8
            && self.compact_coldest(0).is_some()
        {
            left -= 1;
        }
    }

    /// Compacts the coldest of the next few images, if it has been idle for `idle` ticks.
    fn compact_coldest(&mut self, idle: u16) -> Option<()> {
        let old = self.pin_coldest_image(idle)?;
        let (segment, entry) = (self.segment, self.segment.entry(old));
        let mut compact = Vec::new();
        // SAFETY: it stays pinned until the end of this function, and the key is copied.
        let image = unsafe { Pinned::new(segment, old, entry) };
        let key = image.key().to_vec();
        (segment.config.compact)(image.body()?, &mut compact);
        let (hash, word) = (entry.hash.load(Relaxed), compact.len() as u64);
        let shape = Shape { hash, key: &key, form: entry.form().compacted(), word, kept: entry.is(KEPT) };
        let swapped = self.table.try_draft(shape, compact.len()).and_then(|draft| {
            self.table.draft_body(draft, compact.len()).copy_from_slice(&compact);
            let swapped = self.table.swap(old, draft);
            self.table.close(draft);
            swapped
        });
        self.table.pins.unpin(old);
        swapped
    }

    fn pin_coldest_image(&mut self, idle: u16) -> Option<Block> {
        let (lines, tick) = (self.table.index.lines(), self.table.tick());
        let (mut coldest, mut seen) = (None, 0);
        for _ in 0..lines.min(SEARCH_LINES) {
            let number = self.table.slot.image_hand.load(Relaxed).wrapping_add(1) % lines;
            self.table.slot.image_hand.store(number, Relaxed);
            let view = self.table.index.view(number, lines);
            for chain in (0..CHAINS).filter(|_| view.line.has_images.load(Relaxed) != 0) {
                let mut next = Block::load(&view.line.heads[chain]);
                while let Some(block) = next.filter(|_| self.table.index.holds(view)) {
                    let entry = self.segment.entry(block);
                    let ticks = entry.usage().idle(tick);
                    if entry.form().is_image() {
                        seen += 1;
                        if ticks >= idle && coldest.is_none_or(|(most, _, _)| ticks > most) {
                            coldest = Some((ticks, block, view));
                        }
                    }
                    next = entry.successor();
                }
            }
            if seen >= 8 {
                break;
            }
        }
        let (_, block, view) = coldest?;
        self.table.pin_in(view, block).map(|_| block)
    }
}
