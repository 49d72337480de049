//! An arena's queue of entries that are unlinked but still pinned.

use super::block::Block;
use super::transaction::Transaction;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

impl Transaction<'_> {
    fn link(&self, block: Block) -> &AtomicU32 {
        &self.block(block).next
    }

    pub fn enter_limbo(&self, block: Block) {
        let limbo = &self.arena.limbo;
        self.set(self.link(block), 0);
        let last = Block::load(&limbo.last).filter(|_| limbo.count() > 0);
        self.set(last.map_or(&limbo.first, |last| self.link(last)), block.raw());
        self.set(&limbo.last, block.raw());
        self.add(&limbo.count, 1);
        self.add(&limbo.units, self.units(block) as i32);
    }

    pub fn leave_limbo(&self) -> Option<Block> {
        let limbo = &self.arena.limbo;
        let block = Block::load(&limbo.first)?;
        self.set(&limbo.first, self.link(block).load(Relaxed));
        self.add(&limbo.count, -1);
        self.add(&limbo.units, -(self.units(block) as i32));
        Some(block)
    }

    pub fn in_limbo(&self) -> impl Iterator<Item = Block> {
        std::iter::successors(Block::load(&self.arena.limbo.first), |&block| Block::load(self.link(block)))
    }
}
