//! Whether a followed key has changed since a worker went to read it.
//!
//! Changes are numbered, and each *stamps* a cell that its key shares with others. That is always safe, but a steady
//! flow would stamp every cell during a slow read. So a miss also sets a *watch*, which only a change of its own hash
//! cancels. A watch may be lost at any time: then the stamp decides.
//!
//! A follower records a change before it locks the key's line to delete it, and a store asks under that lock. So either
//! the store sees the change, or the delete sees the store.

use crate::{fault, shared_struct};
use std::sync::atomic::{AtomicU32, AtomicU64, Ordering::*};

const STAMPS: usize = 4096;
const SETS: usize = 512;
const WAYS: usize = 8;

/// A moment before a value was read. The default is before every term.
#[derive(Clone, Copy, Default)]
pub struct Ticket {
    changes: u64,
    /// `hash | serial`, or 0.
    watch: u64,
}

impl Ticket {
    pub(super) fn is_before(self, change: u64) -> bool {
        self.changes < change
    }
}

shared_struct! {
    #[repr(align(64))]
    pub struct Changes {
        watches: [[AtomicU64; WAYS]; SETS],
        stamps: [AtomicU64; STAMPS],
        count: AtomicU64,
        serial: AtomicU32,
    }
}

fn hash_of(watch: u64) -> u32 {
    (watch >> 32) as u32
}

impl Changes {
    fn set(&self, hash: u32) -> &[AtomicU64; WAYS] {
        &self.watches[(hash >> 16) as usize % SETS]
    }

    fn stamp(&self, hash: u32) -> &AtomicU64 {
        &self.stamps[hash as usize % STAMPS]
    }

    /// A ticket for any key.
    #[inline]
    pub fn ticket(&self) -> Ticket {
        Ticket { changes: self.count.load(SeqCst), watch: 0 }
    }

    /// A ticket for one key. Its watch takes a free place, or that of the oldest.
    pub fn watch(&self, hash: u32) -> Ticket {
        let serial = self.serial.fetch_add(2, Relaxed) | 1;
        let age = |cell: &&AtomicU64| match cell.load(Relaxed) {
            0 => i32::MAX,
            watch => serial.wrapping_sub(watch as u32) as i32,
        };
        let watch = u64::from(hash) << 32 | u64::from(serial);
        self.set(hash).iter().max_by_key(age).inspect(|cell| cell.store(watch, SeqCst));
        Ticket { watch, ..self.ticket() }
    }

    pub fn unwatch(&self, ticket: Ticket) {
        self.cancel(hash_of(ticket.watch), |watch| watch == ticket.watch);
    }

    fn cancel(&self, hash: u32, is_meant: impl Fn(u64) -> bool) {
        for cell in self.set(hash) {
            _ = cell.fetch_update(SeqCst, SeqCst, |watch| (watch != 0 && is_meant(watch)).then_some(0));
        }
    }

    /// The number of a new change.
    pub(super) fn count_one(&self) -> u64 {
        self.count.fetch_add(1, SeqCst) + 1
    }

    pub fn record(&self, hash: u32) {
        self.stamp(hash).fetch_max(self.count_one(), SeqCst);
        fault::point();
        self.cancel(hash, |watch| hash_of(watch) == hash);
        fault::point();
    }

    /// Whether a key with this hash may have changed since the ticket was taken.
    pub(super) fn may_include(&self, hash: u32, ticket: Ticket) -> bool {
        let is_watched = ticket.watch != 0 && self.set(hash).iter().any(|cell| cell.load(SeqCst) == ticket.watch);
        !is_watched && ticket.is_before(self.stamp(hash).load(SeqCst))
    }
}
