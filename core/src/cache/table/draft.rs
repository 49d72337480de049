//! Building an entry outside any lock, in memory that is free now.

use super::entries::Table;
use crate::cache::loans::is_pinned;
use crate::cache::memory::{
    Arena, Block, Class, Entry, Form, GUEST_SEATS, KEPT, RETIRED, Transaction, UNIT, Value, body_start, units_for,
};
use crate::fault;
use crate::os::huge::HUGE_PAGE;
use std::sync::atomic::Ordering::*;

/// An unlinked entry, named by one of the slot's `held` cells.
#[derive(Clone, Copy)]
pub struct Draft {
    pub cell: usize,
    pub block: Block,
    pub bytes: usize,
}

/// The header of a draft.
#[derive(Clone, Copy)]
pub struct Shape<'k> {
    pub hash: u32,
    pub key: &'k [u8],
    pub form: Form,
    pub word: u64,
    pub kept: bool,
}

impl<'c> Table<'c> {
    #[expect(clippy::mut_from_ref, reason = "the bytes are the draft's, not the worker's")]
    pub fn draft_body(&self, draft: Draft, len: usize) -> &mut [u8] {
        // SAFETY: nobody else can reach a draft, and each is filled once.
        unsafe { self.segment.region.bytes_mut(self.segment.body_offset(draft.block), len) }
    }

    #[inline]
    pub fn fill(&self, draft: Draft, value: Value) {
        if value.body_len() > 0 {
            let (head, rest) = self.draft_body(draft, value.body_len()).split_at_mut(value.parts[0].len());
            head.copy_from_slice(value.parts[0]);
            rest.copy_from_slice(value.parts[1]);
        }
    }

    /// Ends a draft's construction. If it was not linked it is freed, like anything that it replaced.
    pub fn close(&mut self, draft: Draft) {
        self.drafts &= !(1 << draft.cell);
        self.reclaimer().dispose_garbage();
    }

    /// As [`Self::close`], but it keeps a spare.
    #[inline]
    pub fn close_sparing(&mut self, draft: Draft) {
        self.drafts &= !(1 << draft.cell);
        self.reclaimer().dispose_sparing();
    }

    /// A whole entry from memory that is free now.
    pub fn try_draft(&mut self, shape: Shape, body: usize) -> Option<Draft> {
        let bytes = body_start(shape.key.len()) + body;
        let class = match shape {
            Shape { form, .. } if form.is_image() => Class::Image,
            Shape { kept: true, .. } => Class::KeptEntry,
            _ => Class::Entry,
        };
        let kind = shape.form as u8 | if shape.kept { KEPT } else { 0 };
        let (cell, block) = match self.reclaimer().take_spare(units_for(bytes), class) {
            Some((cell, block)) => {
                self.segment.entry(block).kind.store(kind, Relaxed);
                (cell, block)
            }
            None => self.hold_new(units_for(bytes), class, kind)?,
        };
        self.drafts |= 1 << cell;
        let entry = self.segment.entry(block);
        entry.hash.store(shape.hash, Relaxed);
        entry.key_len.store(shape.key.len() as u32, Relaxed);
        entry.word.store(shape.word, Relaxed);
        let place = self.segment.region.range(block.offset() + size_of::<Entry>(), shape.key.len());
        // SAFETY: nobody else can reach a draft.
        unsafe { crate::copy_bytes(shape.key, place) };
        Some(Draft { cell, block, bytes })
    }

    /// A block from the heap, and the `held` cell that names it.
    fn hold_new(&mut self, units: u32, class: Class, kind: u8) -> Option<(usize, Block)> {
        let cell = self.reclaimer().free_cell()?;
        let block = self.allocate(units, |heap| {
            let block = heap.allocate(units, class)?;
            // Before it has an owner, so that whoever frees it finds no stale flag. The free lists never use this byte.
            self.segment.entry(block).kind.store(kind, Relaxed);
            heap.set(&self.slot.held[cell], block.raw());
            Some(block)
        })?;
        self.promote_border(block.offset(), block.offset() + self.segment.entry(block).block.bytes());
        Some((cell, block))
    }

    /// Arenas fill upwards, so a block that reaches the end of a huge page shows that it is used, and the next will be.
    #[inline]
    fn promote_border(&self, start: usize, end: usize) {
        if start / HUGE_PAGE != end / HUGE_PAGE {
            [start, end].into_iter().for_each(|at| self.segment.promoter.promote(&self.segment.region, at..at + 1));
        }
    }

    /// Tries the arenas from this worker's own on: first those that are not locked, then the rest.
    #[inline]
    pub fn allocate(&self, least: u32, take: impl Fn(&Transaction<'c>) -> Option<Block>) -> Option<Block> {
        let arenas = self.segment.arenas();
        let (before, after) = arenas.split_at(self.locker.seat.saturating_sub(GUEST_SEATS) % arenas.len());
        let attempt = |arena: &'c Arena| self.locker.transact(arena, &take).flatten();
        let is_open = |arena: &&Arena| arena.lock.load(Relaxed) == 0 && arena.might_fit(least);
        // The free lists are in flux while an arena is locked, so then only its total can rule it out.
        let may_fit = |arena: &&Arena| {
            let is_locked = || arena.lock.load(Acquire) != 0;
            arena.bytes(Class::Free) >= least as usize * UNIT && (is_locked() || arena.might_fit(least) || is_locked())
        };
        let in_order = || after.iter().chain(before);
        in_order().filter(is_open).find_map(attempt).or_else(|| in_order().filter(may_fit).find_map(attempt))
    }

    /// Links `draft` in place of the entry `old`, if that is still pinned, with the same times and counts.
    pub fn swap(&mut self, old: Block, draft: Draft) -> Option<()> {
        self.pins.flush_hits(self.pins.find(old)?);
        // Not `garbage_cell`: disposing of garbage could unpin `old`.
        let garbage = self.slot.held.iter().find(|cell| cell.load(Relaxed) == 0)?;
        let (from, to) = (self.segment.entry(old), self.segment.entry(draft.block));
        let hash = from.hash.load(Relaxed);
        let guard = self.lock_hash(hash)?;
        let link = guard.find_block(hash, old)?;
        if !from.form().has_body() {
            self.freeze(old)?;
            to.word.store(from.word.load(Acquire), Relaxed);
        }
        let times = [&from.expires, &from.created, &from.modified, &from.accessed];
        for (to, from) in [&to.expires, &to.created, &to.modified, &to.accessed].into_iter().zip(times) {
            to.store(from.load(Relaxed), Relaxed);
        }
        to.ttl.store(from.ttl.load(Relaxed), Relaxed);
        to.hits.store(from.hits.load(Relaxed), Relaxed);
        to.usage().inherit(from.usage());
        guard.replace(link, &self.slot.held[draft.cell], draft.block, garbage);
        Some(())
    }

    /// Makes sure that no increment reaches a scalar while its line stays locked.
    ///
    /// An increment needs only a pin. Either its pin is seen here, or it sees the flag and takes the lock instead.
    fn freeze(&mut self, block: Block) -> Option<()> {
        // A process of the release that wrote version 1 does not look at the flag.
        (!self.segment.is_version_1()).then_some(())?;
        let kind = &self.segment.entry(block).kind;
        self.pins.unpin(block);
        kind.fetch_or(RETIRED, SeqCst);
        fault::point();
        if is_pinned(self.segment, block) {
            kind.fetch_and(!RETIRED, SeqCst);
            return None;
        }
        Some(())
    }
}
