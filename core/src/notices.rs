//! A ring of requests to drop compiled scripts, which any process can post and every server reads.
//!
//! A notice is one word, `lap | digest of a path`. It is posted by one compare-and-swap and counted by another, which
//! the next poster makes if this one dies in between. A reader that has fallen a lap behind drops everything.

use crate::{fault, shared_struct};
use std::sync::atomic::{AtomicU64, Ordering::*};

const CELLS: u64 = 4096;
const DIGEST_BITS: u32 = 48;
const DIGEST: u64 = (1 << DIGEST_BITS) - 1;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Notice(u64);

impl Notice {
    pub const EVERYTHING: Self = Self(0);

    pub fn of_digest(digest: u64) -> Self {
        Self((digest & DIGEST).max(1))
    }
}

shared_struct! {
    #[repr(align(64))]
    pub struct Notices {
        posted: AtomicU64,
        cells: [AtomicU64; CELLS as usize],
    }
}

fn lap_of(number: u64) -> u64 {
    (number / CELLS + 1) << DIGEST_BITS
}

impl Notices {
    /// How many there have ever been.
    #[inline]
    pub fn posted(&self) -> u64 {
        self.posted.load(SeqCst)
    }

    pub fn post(&self, notice: Notice) {
        loop {
            let number = self.posted();
            let cell = &self.cells[(number % CELLS) as usize];
            let old = cell.load(SeqCst);
            if self.posted() != number {
                continue;
            }
            let is_ours = old & !DIGEST != lap_of(number)
                && cell.compare_exchange(old, lap_of(number) | notice.0, SeqCst, SeqCst).is_ok();
            fault::point();
            _ = self.posted.compare_exchange(number, number + 1, SeqCst, SeqCst);
            if is_ours {
                return;
            }
        }
    }

    /// The notices with these numbers, sorted.
    pub fn read(&self, numbers: std::ops::Range<u64>) -> Vec<Notice> {
        let at = |number: u64| match self.cells[(number % CELLS) as usize].load(SeqCst) {
            word if word & !DIGEST == lap_of(number) => Notice(word & DIGEST),
            _ => Notice::EVERYTHING,
        };
        let mut notices: Vec<_> = numbers.take(CELLS as usize + 1).map(at).collect();
        notices.sort_unstable();
        notices
    }
}
