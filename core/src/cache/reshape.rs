//! Moving arrays between their compact form and the image that can be lent.
//!
//! Arrays are stored compact. A read expands one while the cache has room to spare. As the cache fills, stores turn
//! the coldest images back, until images take an eighth of it. Either way a new entry replaces the old one.

use super::allocate::{Draft, Shape};
use super::entry::{Form, KEPT, body_start};
use super::heap::{Block, Class, units_for};
use super::index::CHAINS;
use super::pins::{Place, WAYS};
use super::read::Hit;
use super::worker::Worker;
use std::sync::atomic::Ordering::*;

/// In a full cache, expanding evicts. One read in this many tries, so the arrays read most get there first.
const CHANCES: u32 = 64;
/// The most lines searched for an image at a time.
const SEARCH_LINES: u32 = 2048;

impl Hit<'_, '_> {
    /// Whether this worker could borrow an expanded entry at all.
    #[inline]
    pub fn may_expand(&self) -> bool {
        // Sets fill evenly, so a nearly full one means that the new entry would hardly find a pin either.
        usize::from(self.worker.pins.lent[self.place.set()]) < WAYS - 4 && !self.worker.cache.is_displaced
    }

    /// Whether [`Worker::expand`] is worth calling to give this entry a body of `len` bytes.
    #[inline]
    pub fn deserves_expanding(&mut self, len: usize) -> bool {
        if !self.may_expand() || !self.worker.can_afford(len, None) {
            return false;
        }
        let worker = &mut *self.worker;
        worker.has_room_to_spare(len) || {
            worker.chances = worker.chances.wrapping_add(1);
            // Scrambled, or a request that reads the same keys in the same order would always try the same one.
            let chosen = (worker.chances.wrapping_mul(0x9e37_79b1) >> 16).is_multiple_of(CHANCES);
            chosen && self.entry.uses.load(Relaxed) >= 2 && !self.entry.is(KEPT) && len <= worker.allowance() / 2
        }
    }
}

impl<'c> Worker<'c> {
    fn allowance(&self) -> usize {
        self.cache.capacity() / 8
    }

    fn has_room_to_spare(&self, bytes: usize) -> bool {
        self.cache.bytes(Class::Free) >= bytes + self.cache.capacity() / 4
    }

    /// Replaces the entry of `key` with a whole one of `len` bytes, unless that would mean waiting.
    ///
    /// `fill` gets the entry as it is by then, the new body, and the address at which that will be lent.
    pub fn expand(
        &mut self,
        key: &[u8],
        form: Form,
        len: usize,
        now: u32,
        fill: impl FnOnce(&Hit, &mut [u8], *const u8) -> bool,
    ) -> bool {
        self.impatiently(|worker| {
            // Not by this process's prefixes: a reader with other settings must not change that.
            let kept = worker.peek(key, now).is_some_and(|hit| hit.entry.is(KEPT));
            let shape = Shape { hash: worker.hash(key), key, form, word: len as u64, kept };
            let Some(draft) = worker.draft_for_expansion(shape, len) else { return false };
            let (cache, offset) = (worker.cache, worker.cache.body_offset(draft.block));
            let filled = worker.peek(key, now).filter(|hit| hit.entry.is(KEPT) == kept).and_then(|hit| {
                fill(&hit, hit.worker.draft_body(draft, len), cache.lent_address(offset)).then_some(hit.block)
            });
            let swapped = filled.is_some_and(|old| worker.swap(old, draft).is_some());
            worker.close(draft);
            swapped
        })
    }

    fn draft_for_expansion(&mut self, shape: Shape, len: usize) -> Option<Draft> {
        if self.has_room_to_spare(len) {
            return self.try_draft(shape, len);
        }
        while shape.form.is_image() && self.cache.bytes(Class::Image) + len > self.allowance() {
            self.compact_coldest(4)?;
        }
        let units = units_for(body_start(shape.key.len()) + len);
        self.try_draft(shape, len).or_else(|| self.clear_run(units).then(|| self.try_draft(shape, len))?)
    }

    /// Links `draft` in place of the entry `old`, if that is still pinned, with the same times and counts.
    fn swap(&mut self, old: Block, draft: Draft) -> Option<()> {
        self.flush_hits(self.pins.find(old)?);
        // Not `garbage_cell`: disposing of garbage could unpin `old`.
        let garbage = self.slot.held.iter().find(|cell| cell.load(Relaxed) == 0)?;
        let (from, to) = (self.cache.entry(old), self.cache.entry(draft.block));
        let hash = from.hash.load(Relaxed);
        let guard = self.lock_hash(hash)?;
        let link = guard.find_block(hash, old)?;
        let times = [&from.expires, &from.created, &from.modified, &from.accessed];
        for (to, from) in [&to.expires, &to.created, &to.modified, &to.accessed].into_iter().zip(times) {
            to.store(from.load(Relaxed), Relaxed);
        }
        to.ttl.store(from.ttl.load(Relaxed), Relaxed);
        to.hits.store(from.hits.load(Relaxed), Relaxed);
        to.inherit_use(from);
        guard.replace(link, &self.slot.held[draft.cell], draft.block, garbage);
        Some(())
    }

    /// Before a store of `bytes`: compacts images instead of letting the cache fill up.
    #[inline]
    pub(super) fn compact_images(&mut self, bytes: usize) {
        if let Some(headroom) = self.headroom.checked_sub(bytes) {
            self.headroom = headroom;
            return;
        }
        let (cache, mut left) = (self.cache, bytes / 256 + 4);
        // The totals lie on lines that every other writer changes, so a roomy cache is asked only now and then.
        self.headroom = if self.has_room_to_spare(bytes) { cache.capacity() / 8 / cache.config.workers } else { 0 };
        // The reserve is what a compact copy is written into before its image is freed.
        while left > 0
            && cache.bytes(Class::Image) > self.allowance()
            && cache.bytes(Class::Free) < bytes + cache.capacity() / 8
            && self.compact_coldest(0).is_some()
        {
            left -= 1;
        }
    }

    /// Compacts the coldest of the next few images, if it has been idle for `idle` ticks.
    fn compact_coldest(&mut self, idle: u16) -> Option<()> {
        let (old, place, key) = self.pin_coldest_image(idle)?;
        let (cache, entry) = (self.cache, self.cache.entry(old));
        let mut compact = Vec::new();
        let image = Hit { worker: self, block: old, place, entry };
        (cache.config.compact)(image.body()?, &mut compact);
        let (hash, word) = (entry.hash.load(Relaxed), compact.len() as u64);
        let shape = Shape { hash, key: &key, form: entry.form().compacted(), word, kept: entry.is(KEPT) };
        let swapped = self.try_draft(shape, compact.len()).and_then(|draft| {
            self.draft_body(draft, compact.len()).copy_from_slice(&compact);
            let swapped = self.swap(old, draft);
            self.close(draft);
            swapped
        });
        self.unpin(old);
        swapped
    }

    fn pin_coldest_image(&mut self, idle: u16) -> Option<(Block, Place, Vec<u8>)> {
        let (lines, tick) = (self.hot.lines.load(Acquire), self.tick());
        let (mut coldest, mut seen) = (None, 0);
        for _ in 0..lines.min(SEARCH_LINES) {
            let number = self.slot.image_hand.load(Relaxed).wrapping_add(1) % lines;
            self.slot.image_hand.store(number, Relaxed);
            let view = self.view(number, lines);
            for chain in (0..CHAINS).filter(|_| view.line.has_images.load(Relaxed) != 0) {
                let mut next = Block::load(&view.line.heads[chain]);
                while let Some(block) = next.filter(|_| self.holds(view)) {
                    let entry = self.cache.entry(block);
                    let ticks = entry.idle_ticks(tick);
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
        // SAFETY: the key is read only once the entry is pinned.
        self.pin_in(view, block).map(|place| (block, place, unsafe { self.cache.key(block) }.to_vec()))
    }
}
