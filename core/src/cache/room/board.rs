//! Making room for the followers' board, in a cache that may be full and in use.

use super::gap::Cost;
use super::state::Room;
use crate::cache::locks::release;
use crate::cache::memory::{Block, Board, Class, Transaction, UNIT, units_for};
use crate::fault;
use std::sync::atomic::{AtomicU64, Ordering::*};

/// With room for the block's header, and to align the board behind it.
const BYTES: usize = size_of::<Board>() + align_of::<Board>();
/// Others may take a gap before the board does.
const TRIES: usize = 64;

impl<'c> Room<'_, 'c> {
    /// `None` if what cannot be evicted or moved leaves no room for it.
    pub fn provide_board(&mut self, now: u32) -> Option<&'c Board> {
        for _ in 0..TRIES {
            self.try_board();
            if self.segment.board().is_some() {
                break;
            }
            self.habits.calm_down();
            if !self.open_gap(units_for(BYTES), Cost::High, now) {
                self.make_room(BYTES, now);
            }
        }
        self.segment.board()
    }

    /// Each step can be repeated by the next to try.
    fn try_board(&self) -> Option<()> {
        let (header, locker) = (self.segment.header(), &self.table.locker);
        let allocate = |heap: &Transaction| {
            let block = heap.allocate_high(units_for(BYTES), Class::Index);
            block.inspect(|block| heap.set(&header.hot.board_block, block.raw()))
        };
        locker.acquire(&header.chore_lock)?;
        let block = Block::load(&header.hot.board_block)
            .or_else(|| self.segment.arenas().iter().rev().find_map(|arena| locker.transact(arena, allocate)?));
        if let (Some(block), None) = (block, self.segment.board()) {
            let start = (block.offset() + UNIT).next_multiple_of(align_of::<Board>());
            let words = self.segment.region.slice::<AtomicU64>(start, size_of::<Board>() / 8);
            fault::point();
            words.iter().for_each(|word| word.store(0, Relaxed));
            header.hot.board.store(start as u64, SeqCst);
            fault::point();
        }
        release(&header.chore_lock);
        Some(())
    }
}
