//! Finding room for a new entry and filling it, outside any lock.
//!
//! A body for which no single block is free goes into several, so fragmentation never forces more eviction than the
//! value's own size.

use super::gap::{Cost, SLACK_BYTES};
use super::state::Room;
use crate::cache::loans::is_lent_more_than;
use crate::cache::memory::{Class, Count, Piece, SCATTERED, Segment, UNIT, Value, body_start, units_for};
use crate::cache::table::{Draft, Shape};
use std::sync::atomic::{AtomicU32, Ordering::*};

/// A gap for an entry of over this size is tried only a few times. Each failure may have evicted for nothing.
const SMALL_BYTES: usize = 1024;
const GAP_TRIES: usize = 4;
/// The budget of a store, as opposed to that of an entry that is moved for one.
const UNLIMITED: usize = usize::MAX;
/// A shorter body is always kept whole.
const SCATTER_FROM: usize = 256;
/// A body goes into gaps made for it, rather than into holes under an eighth of that size. Small pieces all over the
/// heap would be in the way of every later gap, and they cannot be moved one by one.
const PIECE_GAP_UNITS: u32 = 1 << 14;
const PIECE_UNITS: u32 = 24;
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
    /// Its key is followed, and may have changed since the value was read.
    MayBeStale,
}

/// Whether a store of `bytes` evicts nothing for want of memory, however the free bytes lie.
///
/// A full cache keeps a hundredth free. With less, so many bodies go into pieces that their headers take more.
pub fn has_free(segment: &Segment, bytes: usize) -> bool {
    segment.bytes(Class::Free) >= bytes + segment.capacity() / 100
}

impl Room<'_, '_> {
    #[inline]
    pub fn draft(&mut self, hash: u32, key: &[u8], value: Value, now: u32) -> Result<Draft, StoreError> {
        let shape = self.prepare(hash, key, value);
        self.whole(shape, value).map_or_else(|| self.draft_when_full(shape, value, now), Ok)
    }

    /// As [`Self::draft`], but only if nothing need be evicted.
    #[inline]
    pub fn draft_if_free(&mut self, hash: u32, key: &[u8], value: Value) -> Option<Draft> {
        let shape = self.prepare(hash, key, value);
        self.whole(shape, value)
    }

    #[inline]
    fn prepare<'k>(&mut self, hash: u32, key: &'k [u8], value: Value) -> Shape<'k> {
        let kept = value.kept || self.segment.config.keep_prefixes.iter().any(|prefix| key.starts_with(prefix));
        self.compact_images(body_start(key.len()) + value.body_len());
        Shape { hash, key, form: value.form, word: value.word, kept }
    }

    /// An entry in one block that is free now.
    #[inline]
    fn whole(&mut self, shape: Shape, value: Value) -> Option<Draft> {
        self.table.try_draft(shape, value.body_len()).inspect(|&draft| self.table.fill(draft, value))
    }

    pub(super) fn has_free(&self, bytes: usize) -> bool {
        has_free(self.segment, bytes)
    }

    #[inline(never)]
    fn draft_when_full(&mut self, shape: Shape, value: Value, now: u32) -> Result<Draft, StoreError> {
        let head = body_start(shape.key.len());
        let bytes = head + value.body_len();
        // Kept entries that have expired count until they are reclaimed.
        while let Err(refusal) = self.check_room(head, bytes) {
            if refusal != StoreError::FullOfKept || !self.expire_some(now) {
                return Err(refusal);
            }
        }
        self.table.slot.count(Count::FoundFull);
        self.habits.calm_down();
        let mut freed = 0;
        while freed < bytes
            && !self.has_free(bytes)
            && let Some(evicted) = self.make_room(bytes - freed, now)
        {
            freed += evicted;
            if let Some(draft) = self.whole(shape, value) {
                return Ok(draft);
            }
        }
        if value.body_len() < SCATTER_FROM {
            return self.draft_in_gap(shape, value.body_len(), now).inspect(|&draft| self.table.fill(draft, value));
        }
        let (first, mut budget) = (self.draft_in_gap(shape, size_of::<AtomicU32>(), now)?, UNLIMITED);
        self.scatter(first, shape, value, &mut budget, now).ok_or_else(|| self.why_full())
    }

    /// An entry for which no gap is made, and about `budget` bytes at most are evicted.
    pub(super) fn draft_within(&mut self, shape: Shape, value: Value, budget: &mut usize, now: u32) -> Option<Draft> {
        loop {
            if let Some(draft) = self.whole(shape, value) {
                return Some(draft);
            }
            if value.body_len() >= SCATTER_FROM
                && let Some(first) = self.table.try_draft(shape, size_of::<AtomicU32>())
            {
                return self.scatter(first, shape, value, budget, now);
            }
            self.spend(budget, 0, now)?;
        }
    }

    fn spend(&mut self, budget: &mut usize, wanted: usize, now: u32) -> Option<()> {
        (*budget > 0).then_some(())?;
        *budget = budget.saturating_sub(self.make_room(wanted.min(*budget), now)?);
        Some(())
    }

    /// Refuses, before anything is evicted, a value that evicting everything might not make room for.
    fn check_room(&self, head: usize, bytes: usize) -> Result<(), StoreError> {
        let (segment, capacity) = (self.segment, self.segment.capacity());
        // The margin is for the headers of pieces, and for gaps too small to be one.
        let bytes = bytes + bytes / 16 + segment.bytes(Class::Index);
        let kept = segment.kept();
        if bytes > capacity || head > segment.plan.arena_size / 2 {
            Err(StoreError::TooLarge)
        } else if bytes + kept > capacity {
            Err(StoreError::FullOfKept)
        } else if bytes - segment.bytes(Class::Index) >= capacity / 256
            // Under a sliver of the cache, a store cannot do much harm by trying.
            && is_lent_more_than(segment, capacity - bytes - kept)
        {
            Err(StoreError::FullOfLent)
        } else {
            Ok(())
        }
    }

    /// A whole entry, still to be filled, for which other entries are moved or evicted if need be.
    fn draft_in_gap(&mut self, shape: Shape, body: usize, now: u32) -> Result<Draft, StoreError> {
        let (bytes, mut failures) = (body_start(shape.key.len()) + body, 0);
        loop {
            if let Some(draft) = self.table.try_draft(shape, body) {
                return Ok(draft);
            }
            if self.open_gap(units_for(bytes), if failures == 0 { Cost::Low } else { Cost::High }, now) {
                continue;
            }
            failures += 1;
            if (bytes > SMALL_BYTES && failures > GAP_TRIES) || self.make_room(0, now).is_none() {
                return self.table.try_draft(shape, body).ok_or_else(|| self.why_full());
            }
        }
    }

    fn why_full(&self) -> StoreError {
        let is_kept = self.segment.kept() > self.segment.retired().max(self.segment.capacity() / 2);
        if is_kept { StoreError::FullOfKept } else { StoreError::FullOfLent }
    }

    /// Puts the body into whatever blocks are free, after the `draft` that has the key.
    fn scatter(&mut self, mut draft: Draft, shape: Shape, value: Value, budget: &mut usize, now: u32) -> Option<Draft> {
        let mut link = self.segment.first_piece(draft.block);
        link.store(0, Relaxed);
        self.segment.entry(draft.block).kind.fetch_or(SCATTERED, Release);
        let class = if shape.kept { Class::KeptPiece } else { Class::Piece };
        let (mut parts, mut left, mut exhausted) = (value.parts, value.body_len(), false);
        let mut gap = if *budget == UNLIMITED { PIECE_GAP_UNITS } else { 0 };
        // The bytes themselves have been freed already.
        let mut for_gaps = left / 2 + SLACK_BYTES;
        while left > 0 {
            let wanted = units_for(size_of::<Piece>() + left);
            let makes_gaps = gap >= PIECE_UNITS;
            let least = wanted.min(if makes_gaps { PIECE_UNITS.max(gap.min(wanted) / 8) } else { MIN_PIECE_UNITS });
            let taken = self.table.allocate(least, |heap| {
                let piece = heap.allocate_part(least, wanted, class)?;
                heap.set(&self.segment.piece(piece).next, 0);
                heap.set(&self.segment.piece(piece).entry, draft.block.raw());
                heap.set(link, piece.raw());
                Some(piece)
            });
            let Some(piece) = taken else {
                if makes_gaps {
                    if !self.open_gap_within(wanted.min(gap), Cost::Low, &mut for_gaps, now) {
                        gap = gap.min(wanted) / 2;
                    }
                    continue;
                } else if exhausted {
                    self.table.close(draft);
                    return None;
                }
                exhausted = self.spend(budget, left, now).is_none();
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
        Some(draft)
    }
}
