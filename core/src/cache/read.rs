//! Lookups. They take no lock, and write to the entry only when its second or its tick of last use changes.

use super::entry::{Entry, Form, Metadata, Piece, SCATTERED, body_start};
use super::heap::Block;
use super::index::{Line, chain_of, line_of};
use super::pins::Place;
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

/// Where the entry of a key would be.
#[derive(Clone, Copy)]
pub struct Lead<'c> {
    hash: u32,
    view: View<'c>,
    head: Option<Block>,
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
    #[inline(always)]
    pub(super) fn pin_in(&mut self, view: View, block: Block) -> Option<Place> {
        let place = self.pin(block);
        if !self.holds(view) {
            self.unpin(block);
            return None;
        }
        Some(place)
    }

    /// The first half of a lookup, which is all that most misses take. `None` if no entry can have this key.
    #[inline(always)]
    fn lead(&self, hash: u32) -> Option<Lead<'c>> {
        let lines = self.hot.lines.load(Acquire);
        let view = self.view(line_of(hash, lines), lines);
        let head = Block::load(&view.line.heads[chain_of(hash)]);
        (head.is_some() || !self.holds(view)).then_some(Lead { hash, view, head })
    }

    /// The entry of `key`, expired or not.
    #[inline(always)]
    fn follow(&mut self, lead: Lead<'c>, key: &[u8]) -> Option<Hit<'_, 'c>> {
        let Lead { hash, mut view, head: mut next } = lead;
        loop {
            while let Some(block) = next {
                let entry = self.cache.entry(block);
                // The key and a small body then arrive with the header, instead of one after the other.
                (1..5).for_each(|line| self.cache.region.prefetch(block.offset() + line * 64));
                if entry.hash.load(Relaxed) == hash {
                    let Some(place) = self.pin_in(view, block) else { break };
                    // SAFETY: the entry is pinned.
                    if crate::same_bytes(unsafe { self.cache.key(block) }, key) {
                        return Some(Hit { worker: self, block, place, entry });
                    }
                    self.unpin(block);
                }
                next = entry.successor().filter(|_| self.holds(view));
            }
            if self.holds(view) {
                return None;
            }
            Lead { view, head: next, .. } = self.lead(hash)?;
        }
    }

    /// Starts a [`fetch`](Self::fetch). `None` is a miss, and has been counted.
    #[inline(always)]
    pub fn begin_fetch(&self, key: &[u8]) -> Option<Lead<'c>> {
        let lead = self.lead(self.hash(key));
        if lead.is_none() {
            self.slot.count(Count::Misses);
        }
        lead
    }

    /// The rest of the fetch of the same key. It reads the clock only if the key has an entry.
    #[inline(always)]
    pub fn finish_fetch(&mut self, lead: Lead<'c>, key: &[u8], now: impl FnOnce() -> u32) -> Option<Hit<'_, 'c>> {
        let slot = self.slot;
        let hit = self.follow(lead, key).and_then(|hit| {
            let now = now();
            hit.if_live(now).map(|hit| hit.counted(now))
        });
        slot.count(if hit.is_some() { Count::Hits } else { Count::Misses });
        hit
    }

    /// Looks a key up, and counts the hit or the miss.
    #[inline(always)]
    pub fn fetch(&mut self, key: &[u8], now: u32) -> Option<Hit<'_, 'c>> {
        self.finish_fetch(self.begin_fetch(key)?, key, || now)
    }

    /// A [`fetch`](Self::fetch) of a key that this worker has just read. It counts only if `take` gives something.
    #[inline(always)]
    pub fn fetch_again<T>(
        &mut self,
        key: &[u8],
        now: impl FnOnce() -> u32,
        take: impl FnOnce(&Hit) -> Option<T>,
    ) -> Option<T> {
        let hit = self.recall(key)?;
        let now = Some(now()).filter(|&now| !hit.entry.is_expired(now))?;
        let taken = take(&hit)?;
        hit.counted(now).worker.slot.count(Count::Hits);
        Some(taken)
    }

    /// Looks a key up, and counts a hit on the entry alone.
    #[inline(always)]
    pub fn probe(&mut self, key: &[u8], now: u32) -> Option<Hit<'_, 'c>> {
        self.peek(key, now).map(|hit| hit.counted(now))
    }

    /// Looks a key up and leaves no trace. With `now` 0 it finds expired entries too.
    #[inline(always)]
    pub fn peek(&mut self, key: &[u8], now: u32) -> Option<Hit<'_, 'c>> {
        self.follow(self.lead(self.hash(key))?, key)?.if_live(now)
    }
}

/// Proof that an entry is pinned.
///
/// It has no destructor, so a `longjmp` may pass over it. Without [`Hit::finish`] the pin merely stays longer.
#[must_use]
pub struct Hit<'w, 'c> {
    pub(super) worker: &'w mut Worker<'c>,
    pub(super) block: Block,
    pub(super) place: Place,
    pub(super) entry: &'c Entry,
}

impl<'c> Hit<'_, 'c> {
    #[inline(always)]
    fn if_live(self, now: u32) -> Option<Self> {
        if self.entry.is_expired(now) {
            self.worker.unpin(self.block);
            return None;
        }
        Some(self)
    }

    #[inline(always)]
    fn counted(self, now: u32) -> Self {
        *self.worker.pins.hits(self.place) += 1;
        self.entry.note_read(now, self.worker.tick());
        self
    }

    #[inline]
    pub fn form(&self) -> Form {
        self.entry.form()
    }

    #[inline(always)]
    pub fn has_form(&self, form: Form) -> bool {
        self.entry.has_form(form)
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

    #[inline(always)]
    fn body_offset(&self) -> usize {
        self.block.offset() + body_start(self.entry.key_len.load(Relaxed) as usize)
    }

    /// The body, unless it is in pieces.
    #[inline]
    pub fn body(&self) -> Option<&[u8]> {
        let region = &self.worker.cache.region;
        // SAFETY: the entry is pinned while `self` is borrowed, and a linked entry's body does not change.
        (!self.entry.is(SCATTERED)).then(|| unsafe { region.bytes(self.body_offset(), self.body_len()) })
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
        self.worker.cache.region.at(self.body_offset() + offset)
    }

    /// Keeps the entry until the request ends and gives the address of its body, if it is whole and the budget allows.
    #[inline(always)]
    pub fn lend(&mut self) -> Option<*const u8> {
        if !self.place.is_loan() {
            let is_unusable = self.entry.is(SCATTERED) || (self.worker.cache.is_displaced && self.form().is_image());
            self.place = (!is_unusable).then(|| self.worker.lend(self.block))??;
        }
        self.loan()
    }

    /// The address of the body, if it is lent already.
    #[inline(always)]
    pub fn loan(&self) -> Option<*const u8> {
        self.place.is_loan().then(|| self.worker.cache.lent_address(self.body_offset()))
    }

    pub fn metadata(&mut self) -> Metadata {
        self.worker.flush_hits(self.place);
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
