//! Reading the index without a lock. What is read counts only if its [`View`] still holds afterwards.

use super::line::{CHAINS, Line, chain_of, line_of, page_start};
use crate::cache::memory::{Block, Entry, Hot, PAGE_LINES, Segment, UNIT};
use std::sync::atomic::{AtomicU32, Ordering::*};

#[derive(Clone, Copy)]
pub struct Index<'c> {
    pub segment: &'c Segment,
    pub hot: &'c Hot,
    pub directory: &'c [AtomicU32],
}

/// A line as it was at one moment.
#[derive(Clone, Copy)]
pub struct View<'c> {
    pub line: &'c Line,
    version: u32,
    pub lines: u32,
}

/// Where the entry of a key would be.
#[derive(Clone, Copy)]
pub struct Lead<'c> {
    pub(crate) hash: u32,
    pub(crate) view: View<'c>,
    pub(crate) head: Option<Block>,
}

impl<'c> Index<'c> {
    pub fn new(segment: &'c Segment) -> Self {
        Self { segment, hot: &segment.header().hot, directory: segment.directory() }
    }

    /// The lines in use.
    #[inline(always)]
    pub fn lines(&self) -> u32 {
        self.hot.lines.load(Acquire)
    }

    #[inline]
    pub fn line(&self, number: u32) -> &'c Line {
        let page = self.directory[number as usize / PAGE_LINES].load(Acquire);
        self.segment.region.at(page_start(page) + number as usize % PAGE_LINES * size_of::<Line>())
    }

    #[inline]
    pub fn view(&self, number: u32, lines: u32) -> View<'c> {
        let line = self.line(number);
        View { line, version: line.version.read(), lines }
    }

    /// Whether no entry has left the line since the view was taken.
    #[inline]
    pub fn holds(&self, view: View) -> bool {
        view.line.version.still(view.version) && self.hot.lines.load(Relaxed) == view.lines
    }

    /// The first half of a lookup, which is all that most misses take. `None` if no entry can have this key.
    #[inline(always)]
    pub fn lead(&self, hash: u32) -> Option<Lead<'c>> {
        let lines = self.lines();
        let view = self.view(line_of(hash, lines), lines);
        let head = Block::load(&view.line.heads[chain_of(hash)]);
        (head.is_some() || !self.holds(view)).then_some(Lead { hash, view, head })
    }

    /// Shows the entries of a line, without pinning them. Any may have been freed by the time that it is read.
    ///
    /// It goes down all chains abreast and loads the next lines meanwhile, so that few cache misses wait for another.
    #[inline]
    pub fn glimpse(&self, number: u32, lines: u32, mut visit: impl FnMut(Block, &'c Entry)) {
        let (region, view) = (&self.segment.region, self.view(number, lines));
        self.prefetch_after(number, lines, false);
        let (mut level, mut len) = ([0; CHAINS], 0);
        for head in &view.line.heads {
            level[len] = head.load(Acquire);
            len += usize::from(level[len] != 0);
        }
        while len > 0 {
            for at in 0..std::mem::take(&mut len) {
                let Some(block) = Block::new(level[at]) else { continue };
                let entry = self.segment.entry(block);
                level[len] = entry.next.load(Acquire);
                region.prefetch(level[len] as usize * UNIT);
                len += usize::from(level[len] != 0);
                visit(block, entry);
            }
            if !self.holds(view) {
                return;
            }
        }
    }

    /// For a walk that will go on to the lines after `number`. Each call takes three of them a step further: the line,
    /// its chains' first entries, and their second. By the time that the walk is there, little is left to wait for.
    #[inline]
    pub(super) fn prefetch_after(&self, number: u32, lines: u32, with_keys: bool) {
        if number + 3 >= lines {
            return;
        }
        let region = &self.segment.region;
        let prefetch = |block: u32| {
            region.prefetch(block as usize * UNIT);
            region.prefetch(block as usize * UNIT + size_of::<Entry>() - if with_keys { 0 } else { UNIT });
        };
        region.prefetch_item(self.line(number + 3));
        self.line(number + 2).heads.iter().for_each(|head| prefetch(head.load(Relaxed)));
        let firsts = self.line(number + 1).heads.iter().filter_map(Block::load);
        firsts.for_each(|block| prefetch(self.segment.entry(block).next.load(Relaxed)));
    }

    /// Starts loading the first entry that a writer will compare a key with.
    #[inline]
    pub fn prefetch_chain(&self, hash: u32) {
        let head = self.line(line_of(hash, self.lines())).heads[chain_of(hash)].load(Relaxed);
        self.segment.region.prefetch(head as usize * UNIT);
    }

    /// Starts loading both halves of the line of a hash, for a writer.
    #[inline]
    pub fn prefetch_line(&self, hash: u32) {
        self.segment.region.prefetch_item(self.line(line_of(hash, self.lines())));
    }

    /// Before a walk of a whole line: its first entries then arrive together, instead of one after the other.
    pub fn prefetch_heads(&self, line: &Line) {
        for head in line.heads.iter().filter_map(Block::load) {
            self.segment.region.prefetch(head.offset());
            self.segment.region.prefetch(head.offset() + size_of::<Entry>());
        }
    }
}
