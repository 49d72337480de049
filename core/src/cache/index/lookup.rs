//! Reading the index without a lock. What is read counts only if its [`View`] still holds afterwards.

use super::line::{Line, chain_of, line_of, page_start};
use crate::cache::memory::{Block, Entry, Hot, PAGE_LINES, Segment};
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

    /// Before a walk of a whole line: its first entries then arrive together, instead of one after the other.
    pub fn prefetch_heads(&self, line: &Line) {
        for head in line.heads.iter().filter_map(Block::load) {
            self.segment.region.prefetch(head.offset());
            self.segment.region.prefetch(head.offset() + size_of::<Entry>());
        }
    }
}
