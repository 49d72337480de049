//! Finding room for a new entry and filling it, outside any lock.
//!
//! A body for which no single block is free goes into several, so fragmentation never forces more eviction than the
//! value's own size.

use super::entry::{Entry, Form, KEPT, Piece, SCATTERED, Value, body_start};
use super::heap::{Arena, Block, Class, Transaction, UNIT, units_for};
use super::slot::Count;
use super::worker::Worker;
use super::write::StoreError;
use crate::os::huge::HUGE_PAGE;
use std::sync::atomic::{AtomicU32, Ordering::*};

/// Evictions spent on getting one whole block, after there are enough free bytes.
const EXTRA_EVICTIONS: usize = 3;
/// A shorter body is always kept whole.
const SCATTER_FROM: usize = 256;
const MIN_PIECE_UNITS: u32 = 4;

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

impl<'c> Worker<'c> {
    pub(super) fn draft(&mut self, hash: u32, key: &[u8], value: Value, now: u32) -> Result<Draft, StoreError> {
        let kept = value.kept || self.cache.config.keep_prefixes.iter().any(|prefix| key.starts_with(prefix));
        let shape = Shape { hash, key, form: value.form, word: value.word, kept };
        let (body, bytes) = (value.body_len(), body_start(key.len()) + value.body_len());
        self.compact_images(bytes);
        let draft = match self.try_draft(shape, body) {
            Some(draft) => draft,
            None => {
                let check = |worker: &Self| worker.check_room(body_start(key.len()), bytes);
                // Kept entries that have expired count until they are reclaimed.
                while check(self) == Err(StoreError::FullOfKept) && self.expire_some(now) {}
                check(self)?;
                self.slot.count(Count::FoundFull);
                match self.evict_for(shape, body, now) {
                    Some(draft) => draft,
                    None if body >= SCATTER_FROM => return self.scatter(shape, value, now),
                    None => self.force_draft(shape, body, now)?,
                }
            }
        };
        let (head, rest) = self.draft_body(draft, body).split_at_mut(value.parts[0].len());
        head.copy_from_slice(value.parts[0]);
        rest.copy_from_slice(value.parts[1]);
        Ok(draft)
    }

    #[expect(clippy::mut_from_ref, reason = "the bytes are the draft's, not the worker's")]
    pub(super) fn draft_body(&self, draft: Draft, len: usize) -> &mut [u8] {
        // SAFETY: nobody else can reach a draft, and each is filled once.
        unsafe { self.cache.region.bytes_mut(self.cache.body_offset(draft.block), len) }
    }

    /// Ends a draft's construction. If it was not linked it is freed, like anything that it replaced.
    pub(super) fn close(&mut self, draft: Draft) {
        self.drafts &= !(1 << draft.cell);
        self.dispose_garbage();
    }

    /// A whole entry from memory that is free now.
    pub(super) fn try_draft(&mut self, shape: Shape, body: usize) -> Option<Draft> {
        let bytes = body_start(shape.key.len()) + body;
        let class = match shape {
            Shape { form, .. } if form.is_image() => Class::Image,
            Shape { kept: true, .. } => Class::KeptEntry,
            _ => Class::Entry,
        };
        let kind = shape.form as u8 | if shape.kept { KEPT } else { 0 };
        let (cell, block) = match self.take_spare(units_for(bytes), class) {
            Some((cell, block)) => {
                self.cache.entry(block).kind.store(kind, Relaxed);
                (cell, block)
            }
            None => self.hold_new(units_for(bytes), class, kind)?,
        };
        self.drafts |= 1 << cell;
        let entry = self.cache.entry(block);
        entry.hash.store(shape.hash, Relaxed);
        entry.key_len.store(shape.key.len() as u32, Relaxed);
        entry.word.store(shape.word, Relaxed);
        // SAFETY: nobody else can reach a draft.
        unsafe { self.cache.region.bytes_mut(block.offset() + size_of::<Entry>(), shape.key.len()) }
            .copy_from_slice(shape.key);
        Some(Draft { cell, block, bytes })
    }

    /// A block from the heap, and the `held` cell that names it.
    fn hold_new(&mut self, units: u32, class: Class, kind: u8) -> Option<(usize, Block)> {
        let cell = self.free_cell()?;
        let block = self.allocate(units, |heap| {
            let block = heap.allocate(units, class)?;
            // Before it has an owner, so that whoever frees it finds no stale flag. The free lists never use this byte.
            self.cache.entry(block).kind.store(kind, Relaxed);
            heap.set(&self.slot.held[cell], block.raw());
            Some(block)
        })?;
        self.promote_border(block.offset(), block.offset() + self.cache.entry(block).block.bytes());
        Some((cell, block))
    }

    /// Arenas fill upwards, so a block that reaches the end of a huge page shows that it is used, and the next will be.
    #[inline]
    fn promote_border(&self, start: usize, end: usize) {
        if start / HUGE_PAGE != end / HUGE_PAGE {
            [start, end].into_iter().for_each(|at| self.cache.promoter.promote(&self.cache.region, at..at + 1));
        }
    }

    /// Tries the arenas from this worker's own on: first those that are not locked, then the rest.
    #[inline]
    fn allocate(&self, least: u32, take: impl Fn(&Transaction<'c>) -> Option<Block>) -> Option<Block> {
        let arenas = self.cache.arenas();
        let (before, after) = arenas.split_at(self.home);
        let attempt = |arena: &'c Arena| self.transact(arena, &take).flatten();
        let is_open = |arena: &&Arena| arena.lock.load(Relaxed) == 0 && arena.might_fit(least);
        // The free lists are in flux while an arena is locked, so only its total can rule it out.
        let has_bytes = |arena: &&Arena| arena.bytes(Class::Free) >= least as usize * UNIT;
        let in_order = || after.iter().chain(before);
        in_order().filter(is_open).find_map(attempt).or_else(|| in_order().filter(has_bytes).find_map(attempt))
    }

    /// Refuses, before anything is evicted, a value that evicting everything might not make room for.
    fn check_room(&self, head: usize, bytes: usize) -> Result<(), StoreError> {
        let (cache, capacity) = (self.cache, self.cache.capacity());
        // The margin is for the headers of pieces, and for gaps too small to be one.
        let bytes = bytes + bytes / 16 + cache.bytes(Class::Index);
        let kept = cache.bytes(Class::KeptEntry) + cache.bytes(Class::KeptPiece);
        if bytes > capacity || head > cache.plan.arena_size / 2 {
            Err(StoreError::TooLarge)
        } else if bytes + kept > capacity {
            Err(StoreError::FullOfKept)
        } else if bytes + kept > capacity / 2 && bytes + kept + self.credit_given().min(capacity / 2) > capacity {
            // Under a sliver of the cache, a store cannot do much harm by trying.
            let harmless = bytes - cache.bytes(Class::Index) < capacity / 256;
            if harmless { Ok(()) } else { Err(StoreError::FullOfLent) }
        } else {
            Ok(())
        }
    }

    /// Evicts as many bytes as the entry takes, and a few entries more, for as long as no whole block is free.
    fn evict_for(&mut self, shape: Shape, body: usize, now: u32) -> Option<Draft> {
        let bytes = body_start(shape.key.len()) + body;
        let mut extra = 0;
        while extra < EXTRA_EVICTIONS {
            extra += usize::from(self.cache.bytes(Class::Free) >= bytes);
            if !self.make_room(now) {
                break;
            }
            if let Some(draft) = self.try_draft(shape, body) {
                return Some(draft);
            }
        }
        None
    }

    /// A whole entry, for which neighbouring entries are evicted if need be.
    fn force_draft(&mut self, shape: Shape, body: usize, now: u32) -> Result<Draft, StoreError> {
        let units = units_for(body_start(shape.key.len()) + body);
        loop {
            if let Some(draft) = self.try_draft(shape, body) {
                return Ok(draft);
            }
            if !self.clear_run(units) && !self.make_room(now) {
                return self.try_draft(shape, body).ok_or_else(|| self.why_full());
            }
        }
    }

    fn why_full(&self) -> StoreError {
        let lent: usize = self.cache.arenas().iter().map(|arena| arena.limbo.bytes()).sum();
        let kept = self.cache.bytes(Class::KeptEntry) + self.cache.bytes(Class::KeptPiece);
        if kept > lent { StoreError::FullOfKept } else { StoreError::FullOfLent }
    }

    fn scatter(&mut self, shape: Shape, value: Value, now: u32) -> Result<Draft, StoreError> {
        let mut draft = self.force_draft(shape, size_of::<AtomicU32>(), now)?;
        let mut link = self.cache.first_piece(draft.block);
        link.store(0, Relaxed);
        self.cache.entry(draft.block).kind.fetch_or(SCATTERED, Release);
        let class = if shape.kept { Class::KeptPiece } else { Class::Piece };
        let (mut parts, mut left, mut exhausted) = (value.parts, value.body_len(), false);
        while left > 0 {
            let wanted = units_for(size_of::<Piece>() + left);
            let least = wanted.min(MIN_PIECE_UNITS);
            let taken = self.allocate(least, |heap| {
                let piece = heap.allocate_part(least, wanted, class)?;
                heap.set(&self.cache.piece(piece).next, 0);
                heap.set(&self.cache.piece(piece).entry, draft.block.raw());
                heap.set(link, piece.raw());
                Some(piece)
            });
            let Some(piece) = taken else {
                if exhausted {
                    self.close(draft);
                    return Err(self.why_full());
                }
                exhausted = !self.make_room(now);
                continue;
            };
            let len = left.min(self.cache.piece(piece).block.units() as usize * UNIT - size_of::<Piece>());
            // SAFETY: nobody else can reach a draft's pieces.
            let mut target = unsafe { self.cache.region.bytes_mut(piece.offset() + size_of::<Piece>(), len) };
            for part in &mut parts {
                let (now, later) = part.split_at(part.len().min(target.len()));
                let (filled, rest) = target.split_at_mut(now.len());
                filled.copy_from_slice(now);
                (*part, target) = (later, rest);
            }
            (link, left) = (&self.cache.piece(piece).next, left - len);
        }
        draft.bytes += value.body_len();
        Ok(draft)
    }
}
