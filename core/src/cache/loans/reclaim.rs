//! Freeing unlinked entries: at once if nobody pins them, or else from limbo later.

use super::pins::Pins;
use crate::cache::locks::Locker;
use crate::cache::memory::{Arena, Block, HELD, SCATTERED, Segment, Slot};
use std::sync::atomic::{AtomicU32, Ordering::*};

/// What a worker needs in order to empty its `held` cells.
pub struct Reclaimer<'w, 'c> {
    pub segment: &'c Segment,
    pub slot: &'c Slot,
    pub locker: &'w Locker<'c>,
    pub pins: &'w mut Pins<'c>,
    /// A bit for each `held` cell with an entry under construction. The other cells hold garbage.
    pub drafts: u8,
}

impl<'c> Reclaimer<'_, 'c> {
    /// An empty `held` cell. Only an impatient worker can run out of them.
    #[inline]
    pub fn free_cell(&mut self) -> Option<usize> {
        let find = |worker: &Self| worker.slot.held.iter().position(|cell| cell.load(Relaxed) == 0);
        find(self).or_else(|| {
            self.dispose_garbage();
            find(self)
        })
    }

    #[inline]
    pub fn garbage_cell(&mut self) -> Option<&'c AtomicU32> {
        let slot = self.slot;
        self.free_cell().map(|cell| &slot.held[cell])
    }

    pub fn dispose_garbage(&mut self) {
        for number in 0..HELD {
            let cell = &self.slot.held[number];
            let Some(block) = Block::load(cell).filter(|_| self.drafts & 1 << number == 0) else { continue };
            self.segment.entry(block).accessed.store(self.segment.header().upkeep_second.load(Relaxed), Relaxed);
            if self.dispose(cell, block) == Some(false) {
                // Two out for each one in keeps limbo within twice what is really pinned.
                self.retry_limbo(self.segment.arena_of(block), cell, 2);
            }
        }
    }

    /// Frees the pieces of an unlinked entry, unless it is pinned, and says whether it is. `None` for want of a lock.
    fn strip(&mut self, block: Block) -> Option<bool> {
        self.pins.unpin(block);
        let pinned = self.pins.is_pinned_anywhere(block, self.locker);
        if !pinned && self.segment.entry(block).is(SCATTERED) {
            let link = self.segment.first_piece(block);
            while let Some(piece) = Block::load(link) {
                self.locker.transact(self.segment.arena_of(piece), |heap| {
                    heap.set(link, self.segment.piece(piece).next.load(Relaxed));
                    heap.free(piece);
                })?;
            }
        }
        Some(pinned)
    }

    /// The `held` cell of this garbage, if nobody pins it. Its block is then the caller's to use.
    pub fn salvage(&mut self, block: Block) -> Option<usize> {
        let cell = self.slot.held.iter().position(|cell| cell.load(Relaxed) == block.raw())?;
        (!self.strip(block)?).then_some(cell)
    }

    /// Empties `cell`, and says whether its entry was freed. `None` leaves it there, for want of a lock.
    fn dispose(&mut self, cell: &AtomicU32, block: Block) -> Option<bool> {
        let pinned = self.strip(block)?;
        self.locker.transact(self.segment.arena_of(block), |heap| {
            heap.set(cell, 0);
            if pinned {
                heap.enter_limbo(block)
            } else {
                heap.free(block)
            }
            !pinned
        })
    }

    /// Takes up to `count` entries through the empty `cell` again, and says whether one was freed.
    fn retry_limbo(&mut self, arena: &'c Arena, cell: &AtomicU32, count: usize) -> bool {
        let mut freed = false;
        for _ in 0..count.min(arena.limbo.count()) {
            let taken =
                self.locker.transact(arena, |heap| heap.leave_limbo().inspect(|block| heap.set(cell, block.raw())));
            match taken.flatten().and_then(|block| self.dispose(cell, block)) {
                Some(this_one) => freed |= this_one,
                None => break,
            }
        }
        freed
    }

    /// Frees whatever is in limbo and no longer pinned, and says whether there was any.
    pub fn drain_limbo(&mut self) -> bool {
        self.sift_limbo(usize::MAX)
    }

    /// As [`Self::drain_limbo`], for `most` entries of each arena.
    pub fn sift_limbo(&mut self, most: usize) -> bool {
        let mut freed = false;
        for arena in self.segment.arenas().iter().filter(|arena| arena.limbo.count() > 0) {
            freed |= self.garbage_cell().is_some_and(|cell| self.retry_limbo(arena, cell, most));
        }
        freed
    }
}
