//! Building an entry in the block of the one that the worker's last store replaced.
//!
//! Values that replace each other tend to be of one size. Reusing the block saves two transactions, one of them mostly
//! in another writer's arena. A spare is ordinary garbage in a `held` cell, so the end of the request frees it, and so
//! does whoever finds its worker dead.

use super::allocate::Draft;
use super::entry::{Entry, RETIRED, SCATTERED};
use super::heap::{Block, Class};
use super::worker::Worker;

/// A larger block is freed at once. Its memory matters more, and its transactions less.
const MOST_BYTES: usize = 1024;

impl Entry {
    /// Whether its block may wait in a `held` cell for the next store.
    pub(super) fn can_be_spare(&self) -> bool {
        self.is(RETIRED)
            && !self.is(SCATTERED)
            && self.block.class() == Class::Entry
            && self.block.bytes() <= MOST_BYTES
    }
}

impl Worker<'_> {
    /// The only entry in the `held` cells, if it is one to keep.
    #[inline]
    fn spare(&self) -> Option<(usize, Block)> {
        let mut held =
            self.slot.held.iter().enumerate().filter_map(|(number, cell)| Some((number, Block::load(cell)?)));
        held.next().filter(|&(_, block)| held.next().is_none() && self.cache.entry(block).can_be_spare())
    }

    /// As [`Worker::close`], but it keeps a spare.
    #[inline]
    pub(super) fn close_sparing(&mut self, draft: Draft) {
        self.drafts &= !(1 << draft.cell);
        if self.spare().is_none() {
            self.dispose_garbage();
        }
    }

    /// The spare and its cell, if it has this size and nobody is reading it. Otherwise it is freed.
    #[inline]
    pub(super) fn take_spare(&mut self, units: u32, class: Class) -> Option<(usize, Block)> {
        let (cell, block) = self.spare()?;
        // The allocator leaves a remainder of one unit with a block, too.
        let fits = class == Class::Entry && (units..=units + 1).contains(&self.cache.entry(block).block.units());
        self.unpin(block);
        if fits && !self.cache.is_pinned(block) {
            return Some((cell, block));
        }
        self.dispose_garbage();
        None
    }
}
