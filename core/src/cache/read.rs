//! Lookups. They take no lock, and write to the entry only when its second or its tick of last use changes.

use super::entry::{Entry, Form, Metadata, Piece, SCATTERED, body_start};
use super::heap::Block;
use super::index::{Line, chain_of, line_of};
use super::pins::set_of;
use super::slot::Count;
use super::worker::Worker;
use std::sync::atomic::{AtomicU64, Ordering::*};

/// A line as it was at one moment.
#[derive(Clone, Copy)]
pub(super) struct View<'c> {
    pub line: &'c Line,
    version: u32,
    pub lines: u32,
}

impl<'c> Worker<'c> {
    #[inline]
    pub(super) fn view(&self, number: u32, lines: u32) -> View<'c> {
        let line = self.line(number);
        View { line, version: line.version.read(), lines }
    }

    /// Whether no entry has left the line since the view was taken.
    #[inline]
    pub(super) fn holds(&self, view: View) -> bool {
        view.line.version.still(view.version) && self.hot.lines.load(Relaxed) == view.lines
    }

    /// Pins an entry found through `view`, unless the view has gone stale.
    #[inline]
    pub(super) fn pin_in(&mut self, view: View, block: Block) -> bool {
        self.pin(block);
        let holds = self.holds(view);
        if !holds {
            self.unpin(block);
        }
        holds
    }

    /// The entry of `key`, expired or not, pinned in way 0.
    #[inline(always)]
    fn locate(&mut self, key: &[u8]) -> Option<(Block, &'c Entry)> {
        let hash = self.hash(key);
        'again: loop {
            let lines = self.hot.lines.load(Acquire);
            let view = self.view(line_of(hash, lines), lines);
            let mut next = Block::load(&view.line.heads[chain_of(hash)]);
            while let Some(block) = next {
                let entry = self.cache.entry(block);
                // The key and a small body then arrive with the header, instead of one after the other.
                (1..4).for_each(|line| self.cache.region.prefetch(block.offset() + line * 64));
                if entry.hash.load(Relaxed) == hash {
                    if !self.pin_in(view, block) {
                        continue 'again;
                    }
                    // SAFETY: the entry is pinned.
                    let stored_key = unsafe { self.cache.key(block) };
                    if crate::same_bytes(stored_key, key) {
                        self.remember(key, block, entry, stored_key);
                        return Some((block, entry));
                    }
                    self.unpin(block);
                }
                next = entry.successor();
                if !self.holds(view) {
                    continue 'again;
                }
            }
            if self.holds(view) {
                return None;
            }
        }
    }

    /// Looks a key up, and counts the hit or the miss.
    #[inline(always)]
    pub fn fetch(&mut self, key: &[u8], now: u32) -> Option<Hit<'_, 'c>> {
        self.fetch_at(key, || now)
    }

    /// A [`fetch`](Self::fetch) that reads the clock only if the key has an entry.
    #[inline(always)]
    pub fn fetch_at(&mut self, key: &[u8], now: impl FnOnce() -> u32) -> Option<Hit<'_, 'c>> {
        let slot = self.slot;
        let hit = self.locate(key).and_then(|(block, entry)| {
            let now = now();
            let mut hit = self.if_live(block, entry, now)?;
            hit.count(now);
            Some(hit)
        });
        slot.count(if hit.is_some() { Count::Hits } else { Count::Misses });
        hit
    }

    /// A [`fetch`](Self::fetch) of a key that this worker has just read. It counts only if `take` gives something.
    #[inline(always)]
    pub fn fetch_again<T>(
        &mut self,
        key: &[u8],
        now: impl FnOnce() -> u32,
        take: impl FnOnce(&Hit) -> Option<T>,
    ) -> Option<T> {
        let mut hit = self.recall(key)?;
        let now = Some(now()).filter(|&now| !hit.entry.is_expired(now))?;
        let taken = take(&hit)?;
        hit.count(now);
        hit.worker.slot.count(Count::Hits);
        Some(taken)
    }

    /// Looks a key up, and counts a hit on the entry alone.
    #[inline(always)]
    pub fn probe(&mut self, key: &[u8], now: u32) -> Option<Hit<'_, 'c>> {
        let mut hit = self.peek(key, now)?;
        hit.count(now);
        Some(hit)
    }

    /// Looks a key up and leaves no trace. With `now` 0 it finds expired entries too.
    #[inline(always)]
    pub fn peek(&mut self, key: &[u8], now: u32) -> Option<Hit<'_, 'c>> {
        let (block, entry) = self.locate(key)?;
        self.if_live(block, entry, now)
    }

    #[inline(always)]
    fn if_live(&mut self, block: Block, entry: &'c Entry, now: u32) -> Option<Hit<'_, 'c>> {
        if entry.is_expired(now) {
            self.unpin(block);
            return None;
        }
        Some(Hit { worker: self, block, set: set_of(block), entry })
    }
}

/// Proof that an entry is pinned.
///
/// It has no destructor, so a `longjmp` may pass over it. Without [`Hit::finish`] the pin merely stays longer.
#[must_use]
pub struct Hit<'w, 'c> {
    pub(super) worker: &'w mut Worker<'c>,
    pub(super) block: Block,
    pub(super) set: usize,
    pub(super) entry: &'c Entry,
}

impl<'c> Hit<'_, 'c> {
    #[inline(always)]
    fn count(&mut self, now: u32) {
        self.worker.pins.sets[self.set].hits += 1;
        self.entry.note_read(now, self.worker.tick());
    }

    #[inline]
    pub fn form(&self) -> Form {
        self.entry.form()
    }

    #[inline]
    pub fn key_hash(&self) -> u32 {
        self.entry.hash.load(Relaxed)
    }

    /// The value, if it is an integer.
    #[inline(always)]
    pub fn int(&self) -> Option<i64> {
        self.entry.has_form(Form::Int).then(|| self.word() as i64)
    }

    /// A scalar's bits, or the length of the body.
    #[inline]
    pub fn word(&self) -> u64 {
        self.entry.word.load(Acquire)
    }

    #[inline]
    fn body_len(&self) -> usize {
        if self.form().has_body() { self.word() as usize } else { 0 }
    }

    /// The body, unless it is in pieces.
    #[inline]
    pub fn body(&self) -> Option<&[u8]> {
        let cache = self.worker.cache;
        // SAFETY: the entry is pinned while `self` is borrowed, and a linked entry's body does not change.
        (!self.entry.is(SCATTERED))
            .then(|| unsafe { cache.region.bytes(cache.body_offset(self.block), self.body_len()) })
    }

    /// The body, in as many parts as it lies in.
    pub fn parts(&self) -> impl Iterator<Item = &[u8]> {
        let (cache, mut left) = (self.worker.cache, self.body_len());
        self.body().into_iter().chain(cache.pieces(self.block).map(move |piece| {
            let len = left.min(cache.piece(piece).block.bytes() - size_of::<Piece>());
            left -= len;
            // SAFETY: pieces live and stay unchanged as long as their entry.
            unsafe { cache.region.bytes(piece.offset() + size_of::<Piece>(), len) }
        }))
    }

    /// Copies the body to the empty `out`, an image in its compact form, and returns the form of the copy.
    pub fn export(&self, out: &mut Vec<u8>) -> Form {
        match self.body().filter(|_| self.form().is_image()) {
            Some(image) => (self.worker.cache.config.compact)(image, out),
            None => self.parts().for_each(|part| out.extend_from_slice(part)),
        }
        self.form().compacted()
    }

    /// A word of a whole body that its readers may fill in, all with the same value.
    #[inline]
    pub fn memo(&self, offset: usize) -> &AtomicU64 {
        assert!(!self.entry.is(SCATTERED) && offset + 8 <= self.body_len());
        self.worker.cache.region.at(self.worker.cache.body_offset(self.block) + offset)
    }

    /// Keeps the entry until the request ends and gives the address of its body, if it is whole and the budget allows.
    #[inline]
    pub fn lend(&mut self) -> Option<*const u8> {
        self.loan().or_else(|| {
            let is_unusable = self.entry.is(SCATTERED) || (self.worker.cache.is_displaced && self.form().is_image());
            (!is_unusable && self.worker.lend(self.block)).then(|| self.loan())?
        })
    }

    /// The address of the body, if it is lent already.
    #[inline(always)]
    pub fn loan(&self) -> Option<*const u8> {
        let body = self.block.offset() + body_start(self.entry.key_len.load(Relaxed) as usize);
        (self.worker.pins.sets[self.set].current_way != 0).then(|| self.worker.cache.lent_address(body))
    }

    pub fn metadata(&mut self) -> Metadata {
        self.worker.flush_hits(self.set);
        self.worker.cache.metadata(self.block)
    }

    /// Unpins an entry that is too large to leave pinned.
    #[inline]
    pub fn finish(self) {
        if self.entry.block.bytes() > self.worker.pins.linger_limit || self.entry.is(SCATTERED) {
            self.worker.unpin(self.block);
        }
    }
}
