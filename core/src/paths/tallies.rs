//! How often each entry of the watched directories has changed, for all workers of a server.
//!
//! Whoever finds events on the queue counts them, so that a busy directory costs only the facts about the names that
//! change in it. Many entries share a tally, which errs towards walking again.

use crate::os::inotify::{self, Event, Inotify};
use crate::os::watches::Watches;
use crate::{fault, shared_struct};
use std::ffi::CStr;
use std::io;
use std::sync::atomic::{AtomicU32, AtomicU64, Ordering::*};

const TALLIES: usize = 1 << 14;
const MOST_WATCHES: u32 = 4096;
/// When the watches have run out they are all dropped, but no more often than this.
const SWEEP_SECONDS: u32 = 600;

shared_struct! {
    struct Ledger {
        /// Goes up whenever any tally has.
        round: AtomicU64,
        /// Goes up when the tallies have missed something.
        lapses: AtomicU64,
        swept_at: AtomicU32,
        tallies: [AtomicU32; TALLIES],
    }
}

/// Which tally an entry has.
#[derive(Clone, Copy)]
pub(super) struct Tally(u16);

impl Tally {
    /// An empty name stands for the directory itself. A file system may ignore case, so this does too.
    pub fn of(watch: u32, name: &[u8]) -> Self {
        let mix = |hash: u32, next: u32| (hash.rotate_left(5) ^ next).wrapping_mul(0x9e37_79b9);
        // Which other names such a one is equal to is the file system's business.
        let name = if name.is_ascii() { name } else { b"" };
        let hash = name.iter().map(|byte| byte.to_ascii_lowercase().into()).fold(mix(0, watch), mix);
        Self((hash >> (u32::BITS - TALLIES.ilog2())) as u16)
    }
}

#[derive(Clone, Copy)]
pub(super) struct Standing {
    pub round: u64,
    pub lapses: u64,
}

pub struct Tallies(Watches<Ledger>);

impl Tallies {
    /// For before the workers are forked.
    pub fn new() -> io::Result<Self> {
        Self::with_limit(MOST_WATCHES.min(inotify::most_watches() / 8))
    }

    pub fn with_limit(most_watches: u32) -> io::Result<Self> {
        Watches::new(most_watches).map(Self)
    }

    pub(super) fn queue(&self) -> Option<io::Result<Inotify>> {
        self.0.queue()
    }

    #[inline]
    fn counter(&self, tally: Tally) -> &AtomicU32 {
        &self.0.ledger().tallies[usize::from(tally.0)]
    }

    #[inline]
    pub(super) fn read(&self, tally: Tally) -> u32 {
        self.counter(tally).load(SeqCst)
    }

    /// Brings the tallies up to date, unless another worker is in the middle of that. It never waits.
    #[inline]
    pub(super) fn settle(&self, queue: &Inotify, has_events: bool) -> Option<Standing> {
        if has_events || self.0.is_updating() {
            self.update(|| self.count(queue))?;
        }
        let ledger = self.0.ledger();
        Some(Standing { round: ledger.round.load(SeqCst), lapses: ledger.lapses.load(SeqCst) })
    }

    /// `body` says whether the tallies are complete.
    fn update(&self, body: impl FnOnce() -> bool) -> Option<()> {
        self.0.update(|was_cut_short| {
            if !body() || was_cut_short {
                self.0.ledger().lapses.fetch_add(1, SeqCst);
            }
            fault::point();
            self.0.ledger().round.fetch_add(1, SeqCst);
        })
    }

    fn count(&self, queue: &Inotify) -> bool {
        let mut has_overflowed = false;
        let is_empty = queue.drain(|event| {
            fault::point();
            match event {
                Event::Change { watch, name } => _ = self.counter(Tally::of(watch, name)).fetch_add(1, SeqCst),
                Event::Overflow => has_overflowed = true,
            }
        });
        is_empty && !has_overflowed
    }

    /// The number of a directory's watch.
    pub(super) fn watch(&self, queue: &Inotify, directory: &CStr, now: u32) -> Option<u32> {
        if self.0.has_room() {
            return queue.watch_entries(directory).inspect(|&watch| self.0.count(watch));
        }
        let swept_at = &self.0.ledger().swept_at;
        if now.wrapping_sub(swept_at.load(Relaxed)) >= SWEEP_SECONDS {
            self.update(|| {
                self.0.sweep(queue);
                swept_at.store(now, Relaxed);
                false
            });
        }
        None
    }
}
