//! An entry that a lookup has found and pinned.

use super::worker::Worker;
use crate::cache::index::line_of;
use crate::cache::loans::{Pinned, Place};
use crate::cache::memory::{Block, Entry, Form, Metadata, RETIRED, SCATTERED};
use std::sync::atomic::{AtomicU64, Ordering::*};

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

/// Two hits on one block that have the same stamp are of the same entry, however long apart.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Stamp {
    hash: u32,
    line: u32,
    version: u32,
}

impl<'c> Hit<'_, 'c> {
    #[inline(always)]
    pub(super) fn if_live(self, now: u32) -> Option<Self> {
        if !self.worker.table.segment.is_live(self.entry, now) {
            self.worker.table.pins.unpin(self.block);
            return None;
        }
        Some(self)
    }

    #[inline(always)]
    pub(super) fn counted(self, now: u32) -> Self {
        *self.worker.table.pins.hits(self.place) += 1;
        self.entry.note_read(now, self.worker.table.tick());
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

    #[inline(always)]
    fn pinned(&self) -> Pinned<'_> {
        // SAFETY: the entry is pinned while `self` is borrowed.
        unsafe { Pinned::new(self.worker.table.segment, self.block, self.entry) }
    }

    /// The body, unless it is in pieces.
    #[inline]
    pub fn body(&self) -> Option<&[u8]> {
        self.pinned().body()
    }

    /// The body, in as many parts as it lies in.
    pub fn parts(&self) -> impl Iterator<Item = &[u8]> {
        self.pinned().parts()
    }

    /// Copies the body to the empty `out`, an image in its compact form, and returns the form of the copy.
    pub fn export(&self, out: &mut Vec<u8>) -> Form {
        self.pinned().export(out)
    }

    /// A word of a whole body that its readers may fill in, all with the same value.
    #[inline]
    pub fn memo(&self, offset: usize) -> &AtomicU64 {
        assert!(!self.entry.is(SCATTERED) && offset + 8 <= self.entry.body_len());
        self.worker.table.segment.region.at(self.pinned().body_offset() + offset)
    }

    /// Keeps the entry until the request ends and gives the address of its body, if it is whole and the budget allows.
    #[inline(always)]
    pub fn lend(&mut self) -> Option<*const u8> {
        if !self.place.is_loan() {
            let is_unusable =
                self.entry.is(SCATTERED) || (self.worker.table.segment.is_displaced && self.form().is_image());
            self.place = (!is_unusable).then(|| self.worker.table.pins.lend(self.block))??;
        }
        self.loan()
    }

    /// The address of the body, if it is lent already.
    #[inline(always)]
    pub fn loan(&self) -> Option<*const u8> {
        self.place.is_loan().then(|| self.worker.table.segment.lent_address(self.pinned().body_offset()))
    }

    /// A block is reused only after its entry has left its line, which changes the line's version. `None` if it has left.
    #[inline]
    pub(super) fn stamp(&self) -> Option<Stamp> {
        let (index, hash) = (self.worker.table.index, self.key_hash());
        let lines = index.lines();
        let line = line_of(hash, lines);
        let version = index.line(line).version.read();
        (!self.entry.is(RETIRED) && index.lines() == lines).then_some(Stamp { hash, line, version })
    }

    pub fn metadata(&mut self) -> Metadata {
        self.worker.table.pins.flush_hits(self.place);
        self.worker.table.segment.metadata(self.block)
    }

    /// Unpins an entry that is too large to leave pinned.
    #[inline]
    pub fn finish(self) {
        if self.entry.block.bytes() > self.worker.table.pins.linger_limit || self.entry.is(SCATTERED) {
            self.worker.table.pins.unpin(self.block);
        }
    }
}
