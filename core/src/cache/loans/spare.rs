//! Building an entry in the block of the one that the worker's last store replaced, or that it last deleted.
//!
//! Values that replace each other tend to be of one size. Reusing the block saves two transactions, one of them mostly
//! in another writer's arena. A spare is ordinary garbage in a `held` cell, so the end of the request frees it, and so
//! does whoever finds its worker dead.

use super::reclaim::Reclaimer;
use crate::cache::memory::{Block, Class, Entry, RETIRED, SCATTERED};
use std::sync::atomic::Ordering::Relaxed;

/// A larger block is freed at once. Its memory matters more, and its transactions less.
const MOST_BYTES: usize = 1024;

/// Whether an entry's block may wait in a `held` cell for the next store.
pub fn can_be_spare(entry: &Entry) -> bool {
    entry.is(RETIRED)
        && !entry.is(SCATTERED)
        && entry.block.class() == Class::Entry
        && entry.block.bytes() <= MOST_BYTES
}

impl Reclaimer<'_, '_> {
    #[inline(always)]
    fn holds_any(&self) -> bool {
        self.slot.held.iter().fold(0, |any, cell| any | cell.load(Relaxed)) != 0
    }

    /// The only entry in the `held` cells, if it is one to keep.
    #[inline]
    fn spare(&self) -> Option<(usize, Block)> {
        let mut held =
            self.slot.held.iter().enumerate().filter_map(|(number, cell)| Some((number, Block::load(cell)?)));
        held.next()
            .filter(|&(_, block)| self.drafts == 0 && held.next().is_none() && can_be_spare(self.segment.entry(block)))
    }

    /// As [`Self::dispose_garbage`], but it keeps a spare.
    #[inline]
    pub fn dispose_sparing(&mut self) {
        if self.holds_any() && self.spare().is_none() {
            self.dispose_garbage();
        }
    }

    /// The spare and its cell, if it has this size and nobody is reading it. Otherwise it is freed.
    #[inline(always)]
    pub fn take_spare(&mut self, units: u32, class: Class) -> Option<(usize, Block)> {
        let (cell, block) = self.holds_any().then(|| self.spare())??;
        // The allocator leaves a remainder of one unit with a block, too.
        let fits = class == Class::Entry && (units..=units + 1).contains(&self.segment.entry(block).block.units());
        self.pins.unpin(block);
        if fits && !self.pins.is_pinned_anywhere(block, self.locker) {
            return Some((cell, block));
        }
        self.dispose_garbage();
        None
    }
}
