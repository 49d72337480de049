//! Finding room for a new entry and filling it, outside any lock.
//!
//! A body for which no single block is free goes into several, so fragmentation never forces more eviction than the
//! value's own size.

use super::state::Room;
use crate::cache::loans::credit_given;
use crate::cache::memory::{Class, Count, Piece, SCATTERED, UNIT, Value, body_start, units_for};
use crate::cache::table::{Draft, Shape};
use std::sync::atomic::{AtomicU32, Ordering::*};

/// Evictions spent on getting one whole block, after there are enough free bytes.
const EXTRA_EVICTIONS: usize = 3;
/// A shorter body is always kept whole.
const SCATTER_FROM: usize = 256;
const MIN_PIECE_UNITS: u32 = 4;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum StoreError {
    Exists,
    /// It would not fit in the empty cache.
    TooLarge,
    /// Entries that may not be evicted leave no room.
    FullOfKept,
    /// Entries lent to running requests leave no room.
    FullOfLent,
}

impl<'c> Room<'_, 'c> {
    pub fn draft(&mut self, hash: u32, key: &[u8], value: Value, now: u32) -> Result<Draft, StoreError> {
        let kept = value.kept || self.segment.config.keep_prefixes.iter().any(|prefix| key.starts_with(prefix));
        let shape = Shape { hash, key, form: value.form, word: value.word, kept };
        let (body, bytes) = (value.body_len(), body_start(key.len()) + value.body_len());
        self.compact_images(bytes);
        let draft = match self.table.try_draft(shape, body) {
            Some(draft) => draft,
            None => {
                let check = |room: &Self| room.check_room(body_start(key.len()), bytes);
                // Kept entries that have expired count until they are reclaimed.
                while check(self) == Err(StoreError::FullOfKept) && self.expire_some(now) {}
                check(self)?;
                self.table.slot.count(Count::FoundFull);
                match self.evict_for(shape, body, now) {
                    Some(draft) => draft,
                    None if body >= SCATTER_FROM => return self.scatter(shape, value, now),
                    None => self.force_draft(shape, body, now)?,
                }
            }
        };
        let (head, rest) = self.table.draft_body(draft, body).split_at_mut(value.parts[0].len());
        head.copy_from_slice(value.parts[0]);
        rest.copy_from_slice(value.parts[1]);
        Ok(draft)
    }

    /// Refuses, before anything is evicted, a value that evicting everything might not make room for.
    fn check_room(&self, head: usize, bytes: usize) -> Result<(), StoreError> {
        let (segment, capacity) = (self.segment, self.segment.capacity());
        // The margin is for the headers of pieces, and for gaps too small to be one.
        let bytes = bytes + bytes / 16 + segment.bytes(Class::Index);
        let kept = segment.bytes(Class::KeptEntry) + segment.bytes(Class::KeptPiece);
        if bytes > capacity || head > segment.plan.arena_size / 2 {
            Err(StoreError::TooLarge)
        } else if bytes + kept > capacity {
            Err(StoreError::FullOfKept)
        } else if bytes + kept > capacity / 2 && bytes + kept + credit_given(segment).min(capacity / 2) > capacity {
            // Under a sliver of the cache, a store cannot do much harm by trying.
            let harmless = bytes - segment.bytes(Class::Index) < capacity / 256;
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
            extra += usize::from(self.segment.bytes(Class::Free) >= bytes);
            if !self.make_room(now) {
                break;
            }
            if let Some(draft) = self.table.try_draft(shape, body) {
                return Some(draft);
            }
        }
        None
    }

    /// A whole entry, for which neighbouring entries are evicted if need be.
    fn force_draft(&mut self, shape: Shape, body: usize, now: u32) -> Result<Draft, StoreError> {
        let units = units_for(body_start(shape.key.len()) + body);
        loop {
            if let Some(draft) = self.table.try_draft(shape, body) {
                return Ok(draft);
            }
            if !self.clear_run(units) && !self.make_room(now) {
                return self.table.try_draft(shape, body).ok_or_else(|| self.why_full());
            }
        }
    }

    fn why_full(&self) -> StoreError {
        let lent: usize = self.segment.arenas().iter().map(|arena| arena.limbo.bytes()).sum();
        let kept = self.segment.bytes(Class::KeptEntry) + self.segment.bytes(Class::KeptPiece);
        if kept > lent { StoreError::FullOfKept } else { StoreError::FullOfLent }
    }

    fn scatter(&mut self, shape: Shape, value: Value, now: u32) -> Result<Draft, StoreError> {
        let mut draft = self.force_draft(shape, size_of::<AtomicU32>(), now)?;
        let mut link = self.segment.first_piece(draft.block);
        link.store(0, Relaxed);
        self.segment.entry(draft.block).kind.fetch_or(SCATTERED, Release);
        let class = if shape.kept { Class::KeptPiece } else { Class::Piece };
        let (mut parts, mut left, mut exhausted) = (value.parts, value.body_len(), false);
        while left > 0 {
            let wanted = units_for(size_of::<Piece>() + left);
            let least = wanted.min(MIN_PIECE_UNITS);
            let taken = self.table.allocate(least, |heap| {
                let piece = heap.allocate_part(least, wanted, class)?;
                heap.set(&self.segment.piece(piece).next, 0);
                heap.set(&self.segment.piece(piece).entry, draft.block.raw());
                heap.set(link, piece.raw());
                Some(piece)
            });
            let Some(piece) = taken else {
                if exhausted {
                    self.table.close(draft);
                    return Err(self.why_full());
                }
                exhausted = !self.make_room(now);
                continue;
            };
            let len = left.min(self.segment.piece(piece).block.units() as usize * UNIT - size_of::<Piece>());
            // SAFETY: nobody else can reach a draft's pieces.
            let mut target = unsafe { self.segment.region.bytes_mut(piece.offset() + size_of::<Piece>(), len) };
            for part in &mut parts {
                let (now, later) = part.split_at(part.len().min(target.len()));
                let (filled, rest) = target.split_at_mut(now.len());
                filled.copy_from_slice(now);
                (*part, target) = (later, rest);
            }
            (link, left) = (&self.segment.piece(piece).next, left - len);
        }
        draft.bytes += value.body_len();
        Ok(draft)
    }
}
