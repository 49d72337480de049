//! How often each entry of the watched directories has changed, for all workers of a server.
//!
//! Whoever finds events on the queue counts them, so that a busy directory costs only the facts about the names that
//! change in it. Many entries share a tally, which errs towards walking again.

use crate::os::inotify::{self, Event, Inotify};
use crate::os::mutex::RobustMutex;
use crate::os::region::{Backing, Region};
use crate::os::shelf::Shelf;
use crate::{fault, shared_struct};
use std::ffi::CStr;
use std::io;
use std::sync::atomic::{AtomicU32, AtomicU64, Ordering::*};

const TALLIES: usize = 1 << 14;
const MOST_WATCHES: u32 = 4096;
/// When the watches have run out they are all dropped, but no more often than this.
const SWEEP_SECONDS: u32 = 600;

shared_struct! {
    struct Header {
        /// Goes up whenever any tally has.
        round: AtomicU64,
        /// Goes up when the tallies have missed something.
        lapses: AtomicU64,
        /// Not 0 from before events are taken off the queue until all of the above show them.
        counting: AtomicU32,
        /// The watches' numbers lie after the first and up to the second.
        swept: AtomicU32,
        newest: AtomicU32,
        swept_at: AtomicU32,
        lock: RobustMutex,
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

pub struct Tallies {
    shelf: Shelf,
    region: Region,
    most_watches: u32,
}

impl Tallies {
    /// For before the workers are forked. The queue is made only when one of them needs it.
    pub fn new() -> io::Result<Self> {
        Self::with_limit(MOST_WATCHES.min(inotify::most_watches() / 8))
    }

    pub fn with_limit(most_watches: u32) -> io::Result<Self> {
        let region = Region::reserved(size_of::<Header>(), &Backing::Anonymous)?;
        let tallies = Self { shelf: Shelf::new()?, region, most_watches };
        tallies.header().lock.init();
        Ok(tallies)
    }

    #[inline]
    fn header(&self) -> &Header {
        self.region.at(0)
    }

    /// `None` while another worker is at it.
    fn locked<T>(&self, body: impl FnOnce(&Header) -> T) -> Option<T> {
        let header = self.header();
        let result = header.lock.try_lock().then(|| body(header))?;
        header.lock.unlock();
        Some(result)
    }

    pub(super) fn queue(&self) -> Option<io::Result<Inotify>> {
        self.locked(|_| Inotify::shared_on(&self.shelf))
    }

    #[inline]
    pub(super) fn read(&self, tally: Tally) -> u32 {
        self.header().tallies[usize::from(tally.0)].load(SeqCst)
    }

    /// Brings the tallies up to date, unless another worker is in the middle of that. It never waits.
    ///
    /// The queue must have been looked at first: an event that has left it shows in `counting` until it is counted.
    #[inline]
    pub(super) fn settle(&self, queue: &Inotify, has_events: bool) -> Option<Standing> {
        let header = self.header();
        if has_events || header.counting.load(SeqCst) != 0 {
            self.update(|| self.count(queue))?;
        }
        Some(Standing { round: header.round.load(SeqCst), lapses: header.lapses.load(SeqCst) })
    }

    /// `body` says whether the tallies are complete.
    #[cold]
    fn update(&self, body: impl FnOnce() -> bool) -> Option<()> {
        self.locked(|header| {
            let was_cut_short = header.counting.swap(1, SeqCst) != 0;
            if !body() || was_cut_short {
                header.lapses.fetch_add(1, SeqCst);
            }
            fault::point();
            header.round.fetch_add(1, SeqCst);
            header.counting.store(0, SeqCst);
        })
    }

    fn count(&self, queue: &Inotify) -> bool {
        let mut has_overflowed = false;
        let is_empty = queue.drain(|event| {
            fault::point();
            match event {
                Event::Change { watch, name } => {
                    self.header().tallies[usize::from(Tally::of(watch, name).0)].fetch_add(1, SeqCst);
                }
                Event::Overflow => has_overflowed = true,
            }
        });
        is_empty && !has_overflowed
    }

    /// The number of a directory's watch.
    pub(super) fn watch(&self, queue: &Inotify, directory: &CStr, now: u32) -> Option<u32> {
        let header = self.header();
        let has_room = || header.newest.load(SeqCst).saturating_sub(header.swept.load(SeqCst)) < self.most_watches;
        if !has_room() {
            if now.wrapping_sub(header.swept_at.load(Relaxed)) >= SWEEP_SECONDS {
                self.update(|| self.sweep(queue, now));
            }
            return None;
        }
        let watch = queue.watch_entries(directory)?;
        header.newest.fetch_max(watch, SeqCst);
        Some(watch)
    }

    fn sweep(&self, queue: &Inotify, now: u32) -> bool {
        let header = self.header();
        let newest = header.newest.load(SeqCst);
        (header.swept.load(SeqCst) + 1..=newest).for_each(|watch| queue.unwatch(watch));
        fault::point();
        header.swept.store(newest, SeqCst);
        header.swept_at.store(now, Relaxed);
        false
    }
}
