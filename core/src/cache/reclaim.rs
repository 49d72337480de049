//! Freeing unlinked entries: at once if nobody pins them, or else from limbo later.

use super::entry::SCATTERED;
use super::heap::{Arena, Block};
use super::index::{LineGuard, Link};
use super::slot::HELD;
use super::worker::Worker;
use std::sync::atomic::{AtomicU32, Ordering::*};

impl<'c> Worker<'c> {
    /// An empty `held` cell. Only an impatient worker can run out of them.
    #[inline]
    pub(super) fn free_cell(&mut self) -> Option<usize> {
        let find = |worker: &Self| worker.slot.held.iter().position(|cell| cell.load(Relaxed) == 0);
        find(self).or_else(|| {
            self.dispose_garbage();
            find(self)
        })
    }

    #[inline]
    pub(super) fn garbage_cell(&mut self) -> Option<&'c AtomicU32> {
        let slot = self.slot;
        self.free_cell().map(|cell| &slot.held[cell])
    }

    /// Locks a line, and removes and frees the entry that `choose` finds in it.
    pub(super) fn remove_where(
        &mut self,
        lock: impl FnOnce(&Self) -> Option<LineGuard<'c>>,
        choose: impl FnOnce(&LineGuard<'c>) -> Option<Link<'c>>,
    ) -> bool {
        let Some(garbage) = self.garbage_cell() else { return false };
        let removed = lock(self).and_then(|guard| choose(&guard).map(|link| guard.remove(link, garbage)));
        self.dispose_garbage();
        removed.is_some()
    }

    pub(super) fn dispose_garbage(&mut self) {
        for number in 0..HELD {
            let cell = &self.slot.held[number];
            let Some(block) = Block::load(cell).filter(|_| self.drafts & 1 << number == 0) else { continue };
            self.cache.entry(block).accessed.store(self.cache.header().upkeep_second.load(Relaxed), Relaxed);
            if self.dispose(cell, block) == Some(false) {
                // Two out for each one in keeps limbo within twice what is really pinned.
                self.retry_limbo(self.cache.arena_of(block), cell, 2);
            }
        }
    }

    /// Empties `cell`, and says whether its entry was freed. `None` leaves it there, for want of a lock.
    fn dispose(&mut self, cell: &AtomicU32, block: Block) -> Option<bool> {
        self.unpin(block);
        let pinned = self.cache.is_pinned(block);
        if !pinned && self.cache.entry(block).is(SCATTERED) {
            let link = self.cache.first_piece(block);
            while let Some(piece) = Block::load(link) {
                self.transact(self.cache.arena_of(piece), |heap| {
                    heap.set(link, self.cache.piece(piece).next.load(Relaxed));
                    heap.free(piece);
                })?;
            }
        }
        self.transact(self.cache.arena_of(block), |heap| {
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
            let taken = self.transact(arena, |heap| heap.leave_limbo().inspect(|block| heap.set(cell, block.raw())));
            match taken.flatten().and_then(|block| self.dispose(cell, block)) {
                Some(this_one) => freed |= this_one,
                None => break,
            }
        }
        freed
    }

    /// Frees whatever is in limbo and no longer pinned, and says whether there was any.
    pub(super) fn drain_limbo(&mut self) -> bool {
        let mut freed = false;
        for arena in self.cache.arenas().iter().filter(|arena| arena.limbo.count() > 0) {
            freed |= self.garbage_cell().is_some_and(|cell| self.retry_limbo(arena, cell, usize::MAX));
        }
        freed
    }
}
