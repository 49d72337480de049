//! Growing the index one line at a time, under readers' feet.
//!
//! A split points the new line's heads at the tails of the old line's chains, raises the line count, and only then
//! cuts the old chains. At every step, each key is reachable from the line that the count sends a reader to.

use super::guard::LineGuard;
use super::line::{CHAINS, Line, line_of};
use super::lookup::Index;
use super::prefix::Summary;
use crate::cache::locks::{Locker, release};
use crate::cache::memory::{Block, Class, NEVER, PAGE_LINES, Transaction, UNIT};
use crate::fault;
use std::sync::atomic::Ordering::*;

/// An insert that leaves more entries than this in its line grows the index. It keeps chains near one entry.
const CROWDED: u16 = 15;
/// A page's lines, and room to align them.
pub const PAGE_UNITS: u32 = ((PAGE_LINES * size_of::<Line>() + 64) / UNIT) as u32;
const LINES_PER_PROMOTION: u32 = 2048;

impl<'c> Index<'c> {
    /// Whether a line of this many entries calls for growth. The index never shrinks, so once it takes a sixteenth of
    /// the cache, which only tiny entries bring about, chains may get twice as long.
    #[inline]
    pub fn is_crowded(&self, entries: u16) -> bool {
        entries > CROWDED
            && (entries > 2 * CROWDED + 2 || self.lines() as usize * size_of::<Line>() < self.segment.capacity() / 16)
    }

    /// Gives a new segment the lines that its hint asks for, within a sixteenth of its size.
    pub fn format(&self, locker: &Locker<'c>) {
        let most = self.segment.capacity() / 16 / size_of::<Line>();
        let lines = (self.segment.config.entries_hint / CHAINS).clamp(PAGE_LINES, most) as u32;
        for number in 0..lines {
            assert!(self.provide_page(locker, number) == Some(true), "an empty heap has room for the index");
            blank(self.line(number), 0);
        }
        self.hot.lines.store(lines, Release);
        (1..lines).for_each(|number| self.promote_index(number));
    }

    /// Adds a line. `Some(false)` if there was no room for a page.
    pub fn try_split(&self, locker: &Locker<'c>) -> Option<bool> {
        let lock = &self.segment.header().chore_lock;
        locker.acquire(lock)?;
        let number = self.lines();
        let provided = self.provide_page(locker, number);
        if provided == Some(true) {
            self.split(locker, number);
        }
        release(lock);
        self.promote_index(number);
        provided
    }

    /// Called for each new line. A small index is not worth a huge page.
    fn promote_index(&self, number: u32) {
        if number.is_multiple_of(LINES_PER_PROMOTION) && number < self.lines() {
            let offset = self.segment.region.offset_of(self.line(number));
            self.segment.promoter.promote(&self.segment.region, offset..offset + 1);
        }
    }

    /// Whether the page of a line exists now. `None` if the directory ends before it.
    fn provide_page(&self, locker: &Locker<'c>, line: u32) -> Option<bool> {
        let cell = self.directory.get(line as usize / PAGE_LINES)?;
        let allocate = |heap: &Transaction| {
            heap.allocate_high(PAGE_UNITS, Class::Index).inspect(|page| heap.set(cell, page.raw()))
        };
        let mut arenas = self.segment.arenas().iter().rev();
        Some(Block::load(cell).is_some() || arenas.any(|arena| locker.transact(arena, allocate).flatten().is_some()))
    }

    fn split(&self, locker: &Locker<'c>, number: u32) -> Option<()> {
        let old = self.lock_line(locker, number - (1 << number.ilog2()))?;
        self.prefetch_after(old.number, number, true);
        let line = self.line(number);
        locker.slot.new_line.store(number, Release);
        blank(line, locker.mark());
        Summary::load(&old.line.prefixes).store_in(&line.prefixes);
        for (chain, head) in line.heads.iter().enumerate() {
            let moves = |block| line_of(self.segment.entry(block).hash.load(Relaxed), number + 1) == number;
            let tail = old.chain(chain).find(|link| moves(link.block));
            head.store(tail.map_or(0, |link| link.block.raw()), Relaxed);
        }
        fault::point();
        self.hot.lines.store(number + 1, SeqCst);
        fault::point();
        let new = LineGuard::held(self, number);
        old.tidy();
        new.tidy();
        Some(())
    }
}

fn blank(line: &Line, lock: u32) {
    line.lock.store(lock, Relaxed);
    line.earliest.store(NEVER, Relaxed);
    line.entries.store(0, Relaxed);
    line.removals.store(0, Relaxed);
    line.has_images.store(0, Relaxed);
    line.heads.iter().for_each(|word| word.store(0, Relaxed));
    line.ghosts().clear();
    Summary::default().store_in(&line.prefixes);
}
