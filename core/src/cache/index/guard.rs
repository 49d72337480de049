//! Changing the chains of one line, under its lock. Each step that a reader can see is one store.

use super::line::{CHAINS, Line, chain_of, line_of};
use super::lookup::Index;
use super::prefix::Summary;
use crate::cache::locks::{Locker, release};
use crate::cache::memory::{Block, NEVER, PAGE_LINES, RETIRED, Segment};
use crate::fault;
use std::sync::atomic::{AtomicU32, Ordering::*};

impl<'c> Index<'c> {
    #[inline(always)]
    pub fn lock_line(&self, locker: &Locker, number: u32) -> Option<LineGuard<'c>> {
        let line = self.line(number);
        locker.slot.line.store(number, Release);
        locker.acquire(&line.lock)?;
        Some(LineGuard { segment: self.segment, line, number })
    }

    /// Locks the line that `hash` belongs to.
    #[inline(always)]
    pub fn lock_hash(&self, locker: &Locker, hash: u32) -> Option<LineGuard<'c>> {
        loop {
            let lines = self.lines();
            let guard = self.lock_line(locker, line_of(hash, lines))?;
            if self.lines() == lines || guard.number == line_of(hash, self.lines()) {
                return Some(guard);
            }
        }
    }
}

/// A linked entry, and the word that links it.
#[derive(Clone, Copy)]
pub struct Link<'c> {
    pub block: Block,
    word: &'c AtomicU32,
}

/// The word that would link the entry of a missing key.
pub struct Vacancy<'c>(&'c AtomicU32);

/// Proof that a line is locked, so that its entries can be read and relinked.
pub struct LineGuard<'c> {
    segment: &'c Segment,
    pub line: &'c Line,
    pub number: u32,
}

impl<'c> LineGuard<'c> {
    /// The guard of a line whose lock word already names the caller.
    #[inline]
    pub fn held(index: &Index<'c>, number: u32) -> Self {
        Self { segment: index.segment, line: index.line(number), number }
    }

    #[inline]
    pub fn chain(&self, chain: usize) -> impl Iterator<Item = Link<'c>> + use<'c> {
        let segment = self.segment;
        let link = |word| Some(Link { block: Block::load(word)?, word });
        std::iter::successors(link(&self.line.heads[chain]), move |last| link(&segment.entry(last.block).next))
    }

    pub fn links(&self) -> impl Iterator<Item = Link<'c>> {
        (0..CHAINS).flat_map(|chain| self.chain(chain))
    }

    pub fn entries(&self) -> impl Iterator<Item = Block> {
        self.links().map(|link| link.block)
    }

    pub fn key(&self, link: Link) -> &[u8] {
        // SAFETY: the entry is linked in this line, and cannot be freed before the guard is dropped.
        unsafe { self.segment.key(link.block) }
    }

    #[inline]
    pub fn find(&self, hash: u32, key: &[u8]) -> Option<Link<'c>> {
        self.search(hash, key).ok()
    }

    /// The entry of a key, or else its place. A chain is in the order of its reversed hashes, so that a split cuts it
    /// in two, and a search for a missing key stops early: each entry that is passed is a cache miss.
    #[inline(always)]
    pub fn search(&self, hash: u32, key: &[u8]) -> Result<Link<'c>, Vacancy<'c>> {
        let mut word = &self.line.heads[chain_of(hash)];
        while let Some(block) = Block::load(word) {
            let (link, entry) = (Link { block, word }, self.segment.entry(block));
            let difference = entry.hash.load(Relaxed) ^ hash;
            // The lowest bit that differs is the highest of the reversed hashes.
            if difference & difference.wrapping_neg() & !hash != 0 {
                break;
            } else if difference == 0 && crate::same_bytes(self.key(link), key) {
                return Ok(link);
            }
            word = &entry.next;
        }
        Err(Vacancy(word))
    }

    pub fn find_block(&self, hash: u32, block: Block) -> Option<Link<'c>> {
        self.chain(chain_of(hash)).find(|link| link.block == block)
    }

    /// Links the entry in `draft` under a new key, whose summary is `prefixes`.
    #[inline]
    pub fn insert(&self, Vacancy(word): Vacancy, draft: &AtomicU32, block: Block, prefixes: Summary) {
        prefixes.add_to(&self.line.prefixes);
        self.line.entries.store(self.line.entries.load(Relaxed).saturating_add(1), Relaxed);
        self.publish(word, draft, block, word.load(Relaxed));
    }

    /// Links the entry in `draft` in place of `old`, which moves to the `garbage` cell.
    pub fn replace(&self, old: Link, draft: &AtomicU32, block: Block, garbage: &AtomicU32) {
        self.retire(old.block, garbage);
        self.publish(old.word, draft, block, self.segment.entry(old.block).next.load(Relaxed));
        self.line.version.bump();
        fault::point();
    }

    /// Unlinks `old` into the `garbage` cell.
    pub fn remove(&self, old: Link, garbage: &AtomicU32) {
        self.retire(old.block, garbage);
        old.word.store(self.segment.entry(old.block).next.load(Relaxed), Release);
        fault::point();
        self.line.version.bump();
        fault::point();
        let entries = self.line.entries.load(Relaxed).saturating_sub(1);
        let removals = self.line.removals.load(Relaxed).saturating_add(1);
        self.line.entries.store(entries, Relaxed);
        self.line.removals.store(removals, Relaxed);
        if u16::from(removals) > entries.min(200) {
            self.tidy();
        }
    }

    fn publish(&self, word: &AtomicU32, draft: &AtomicU32, block: Block, next: u32) {
        let entry = self.segment.entry(block);
        entry.next.store(next, Relaxed);
        self.expect_expiry(entry.deadline());
        if entry.form().is_image() {
            self.line.has_images.store(1, Relaxed);
        }
        fault::point();
        word.store(block.raw(), Release);
        fault::point();
        draft.store(0, Release);
        fault::point();
    }

    /// Comes before the unlink, so that no reader recalls the old entry once another has seen it gone.
    fn retire(&self, block: Block, garbage: &AtomicU32) {
        garbage.store(block.raw(), Release);
        fault::point();
        self.segment.entry(block).kind.fetch_or(RETIRED, Relaxed);
        fault::point();
    }

    /// Makes sure that upkeep looks at this line once `expires` has passed.
    #[inline]
    pub fn expect_expiry(&self, expires: u32) {
        if expires < self.line.earliest.load(Relaxed) {
            self.line.earliest.store(expires, SeqCst);
            self.segment.page_expiries()[self.number as usize / PAGE_LINES].fetch_min(expires, SeqCst);
        }
    }

    /// Cuts off the entries that a split has given to another line, and works out the line's summaries anew.
    pub fn tidy(&self) {
        let lines = self.segment.header().hot.lines.load(Acquire);
        let (mut entries, mut earliest, mut images, mut prefixes) = (0u16, NEVER, false, Summary::default());
        Index::new(self.segment).prefetch_heads(self.line);
        for chain in 0..CHAINS {
            for link in self.chain(chain) {
                let entry = self.segment.entry(link.block);
                if line_of(entry.hash.load(Relaxed), lines) != self.number {
                    link.word.store(0, Release);
                    fault::point();
                    break;
                }
                entries = entries.saturating_add(1);
                earliest = earliest.min(entry.deadline());
                images |= entry.form().is_image();
                prefixes = prefixes.union(Summary::of(self.key(link)));
            }
        }
        self.line.version.bump();
        self.line.entries.store(entries, Relaxed);
        self.line.removals.store(0, Relaxed);
        self.line.has_images.store(images.into(), Relaxed);
        prefixes.store_in(&self.line.prefixes);
        self.line.earliest.store(NEVER, Relaxed);
        self.expect_expiry(earliest);
    }
}

impl Drop for LineGuard<'_> {
    #[inline]
    fn drop(&mut self) {
        release(&self.line.lock);
    }
}
