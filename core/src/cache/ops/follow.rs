//! Storing and dropping followed keys. `memory::board` says what they are.

use super::hit::Hit;
use super::worker::Worker;
use crate::cache::index::LineGuard;
use crate::cache::memory::{Board, Entry, Post, Ticket};
use crate::cache::room::StoreError;
use std::sync::atomic::Ordering::*;

impl Hit<'_, '_> {
    pub fn is_followed(&self) -> bool {
        self.entry.term().is_some()
    }
}

impl<'c> Worker<'c> {
    fn post_of(&self, key: &[u8]) -> Option<(&'c Board, &'c Post)> {
        let segment = self.table.segment;
        let board = segment.board()?;
        let post = board.post_of(self.namespace)?;
        post.covers(key, |start| segment.digest(start)).then_some((board, post))
    }

    /// `None` if the key is not followed, and otherwise whether its follower can be trusted now.
    pub fn trust_in(&self, key: &[u8]) -> Option<bool> {
        self.post_of(key).map(|(_, post)| post.trusted_term().is_some())
    }

    /// To be taken before the value of a followed key is read from its source. `None` for any other key.
    pub fn watch(&self, key: &[u8]) -> Option<Ticket> {
        self.post_of(key).map(|(board, _)| board.changes.watch(self.hash(key)))
    }

    /// Runs a store of `key`, whose value was read after `ticket`. No other store of a followed key succeeds.
    pub fn as_of(
        &mut self,
        ticket: Ticket,
        key: &[u8],
        now: u32,
        store: impl FnOnce(&mut Self) -> Result<(), StoreError>,
    ) -> Result<(), StoreError> {
        self.ticket = ticket;
        // Asked once beforehand, so that nothing is evicted for a store that is bound to fail.
        let result = self.term_for(self.hash(key), key, now).and_then(|_| store(self));
        self.ticket = Ticket::default();
        if let Some((board, post)) = self.post_of(key) {
            board.changes.unwatch(ticket);
            post.tally.refused.fetch_add((result == Err(StoreError::MayBeStale)).into(), Relaxed);
        }
        result
    }

    /// With the key's line locked: gives a draft its term if the key is followed. `false` if it must not be linked.
    #[cold]
    pub(super) fn enrol(&self, draft: &Entry, hash: u32, key: &[u8], now: u32) -> bool {
        self.term_for(hash, key, now).map(|term| term.inspect(|&term| draft.expires.store(term, Relaxed))).is_ok()
    }

    fn term_for(&self, hash: u32, key: &[u8], now: u32) -> Result<Option<u32>, StoreError> {
        let Some((board, post)) = self.post_of(key) else { return Ok(None) };
        // On a clock that was never set, the term could pass for a time that is still to come.
        board.admit(post, hash, self.ticket).filter(|&term| term < now).map(Some).ok_or(StoreError::MayBeStale)
    }

    /// Deletes a key that has changed at its source, and stops the stores of what was read before. Whether it was there.
    pub(in crate::cache) fn invalidate(&mut self, board: &Board, key: &[u8]) -> bool {
        board.changes.record(self.hash(key));
        self.delete(key)
    }

    /// Between terms: removes the namespace's entries that are followed, or that were stored before their key was.
    ///
    /// It locks every line, so a store that it does not find will see the prefixes that were declared before.
    pub(in crate::cache) fn sweep_followed(&mut self, post: &Post) -> u64 {
        self.prepare_to_wait();
        let (segment, namespace, mut number, mut removed) = (self.table.segment, self.namespace, 0, 0);
        let next = |guard: &LineGuard<'c>| {
            guard.links().find(|&link| {
                let (entry, key) = (segment.entry(link.block), guard.key(link));
                (entry.term().is_some() || post.covers(key, |start| segment.digest(start)))
                    && segment.namespace_of(entry, key) == namespace
            })
        };
        // A split meanwhile moves entries only to a line that is still ahead.
        while number < self.table.index.lines() {
            self.table.index.prefetch_heads(self.table.index.line(number));
            while self.table.remove_where(|table| table.lock_line(number), next) {
                removed += 1;
            }
            number += 1;
        }
        removed
    }

    pub(in crate::cache) fn take_post(&mut self, now: u32) -> Option<(&'c Board, Option<usize>)> {
        self.prepare_to_wait();
        self.room().provide_board(now).map(|board| (board, board.enter(self.namespace)))
    }
}
