//! How much a request may borrow, so that none starves the writers or pushes the others off the fast path.
//!
//! Nothing tells when PHP has dropped a lent value, so a loan lasts as long as its request, which for a resident worker
//! is for ever. The shares are of the cache, and an entry counts once in a total however many have borrowed it:
//!
//! | Request | May hold | While all loans together are within |
//! | --- | --- | --- |
//! | Any | its part of 1/8 | |
//! | Short | 1/4 | 3/8 |
//! | Long | 1/32 | 1/4 |
//! | Long, in large values | 1/4 | 1/8, before this one |
//!
//! A long request also stops borrowing once it has outlived its loans, since it would only collect dead versions.

use super::attendance::{is_pinned_by, present};
use crate::cache::memory::{Block, RETIRED, Segment, Slot};
use crate::os::time;
use std::collections::HashSet;
use std::sync::atomic::Ordering::*;
use std::time::{Duration, Instant};

/// A request is long after this. So is a process's first, which may be its only one.
const LONG: Duration = Duration::from_secs(10);
/// What a long request borrows beyond its first share. Copying a smaller value costs little.
const LARGE_BYTES: usize = 8 << 10;
/// After a refusal, this many more are given without asking.
const BACK_OFF: u16 = 256;

/// One worker's account. What it may borrow without asking again, its credit, is in its slot.
#[derive(Default)]
pub struct Budget {
    pub lent: usize,
    has_ended_a_request: bool,
    first_asked: Option<Instant>,
    /// The size that was last refused, and how often one near it still will be.
    refused: (usize, u16),
}

impl Budget {
    #[inline]
    pub fn end_request(&mut self, slot: &Slot) {
        *self = Self { has_ended_a_request: true, ..Self::default() };
        if slot.account.credit.load(Relaxed) != 0 {
            slot.account.credit.store(0, Relaxed);
        }
    }

    #[inline]
    pub fn covers(&self, slot: &Slot, bytes: usize) -> bool {
        self.lent + bytes <= slot.account.credit.load(Relaxed) as usize
    }

    /// Asks for the credit to borrow `bytes` more. It comes in growing steps, so this is called a few times a request.
    pub fn raise(&mut self, segment: &Segment, slot: &Slot, bytes: usize, block: Option<Block>) -> bool {
        let (capacity, needed) = (segment.capacity(), self.lent + bytes);
        let petty = capacity / 8 / segment.config.workers.max(256);
        if needed <= petty {
            slot.account.credit.store(petty as u64, Relaxed);
            return true;
        }
        if (self.refused.0 / 4..self.refused.0 * 4).contains(&bytes) && self.refused.1 > 0 {
            self.refused.1 -= 1;
            return false;
        }
        let is_granted = self.limit(segment, slot, bytes).is_some_and(|limit| {
            let wanted = (needed + self.lent.min(capacity / 128)).min(capacity / 4);
            ask(segment, slot, needed, wanted, limit, block)
        });
        if !is_granted {
            self.refused = (bytes, BACK_OFF);
        }
        is_granted
    }

    /// The most that all loans together may come to, if this request is to have `bytes` more.
    fn limit(&mut self, segment: &Segment, slot: &Slot, bytes: usize) -> Option<usize> {
        let (capacity, needed) = (segment.capacity(), self.lent + bytes);
        let is_long = !self.has_ended_a_request || self.first_asked.get_or_insert_with(Instant::now).elapsed() > LONG;
        match () {
            _ if needed > capacity / 4 => None,
            _ if !is_long => Some(capacity / 8 * 3),
            _ if self.lent > capacity / 8 || has_outlived_its_loans(segment, slot) => None,
            _ if needed <= capacity / 32 => Some(capacity / 4),
            _ if bytes < LARGE_BYTES => None,
            _ => Some((capacity / 8 + bytes).min(capacity / 4)),
        }
    }
}

fn ask(segment: &Segment, slot: &Slot, needed: usize, wanted: usize, limit: usize, block: Option<Block>) -> bool {
    // Set first, so that two workers who ask at once count each other.
    let before = slot.account.credit.swap(wanted as u64, SeqCst) as usize;
    if credit_given(segment) <= limit {
        return true;
    }
    // That total counts a popular entry once for each borrower. One more loan of it ties up nothing new.
    let mut others = present(segment).filter(|&other| !std::ptr::eq(other, slot));
    let is_shared = block.is_some_and(|block| others.any(|other| is_pinned_by(other, block)));
    if !is_shared && fits_census(segment, wanted - before, limit) {
        return true;
    }
    slot.account.credit.store(if is_shared { needed } else { before } as u64, Relaxed);
    is_shared
}

/// Whether `step` more bytes are within `limit`, by a count that is taken once a moment at most.
fn fits_census(segment: &Segment, step: usize, limit: usize) -> bool {
    let (annex, moment) = (segment.annex(), time::moment());
    if annex.census_taken.swap(moment, Relaxed) != moment {
        let (lent, unspent) = take_census(segment);
        annex.census.store((lent + unspent).saturating_sub(step) as u64, Relaxed);
    }
    let add = |total: u64| Some(total + step as u64).filter(|&total| total <= limit as u64);
    annex.census.fetch_update(Relaxed, Relaxed, add).is_ok()
}

fn loans_of(slot: &Slot) -> impl Iterator<Item = Block> {
    slot.pins.iter().flat_map(|set| set[1..].iter().map_while(|pin| Block::new(pin.block())))
}

fn stranded(segment: &Segment) -> usize {
    Some(segment.header().stranded.load(Relaxed) as usize)
        .filter(|&bytes| bytes > 0 && segment.has_heirs())
        .unwrap_or(0)
}

/// An upper bound on the bytes on loan.
fn credit_given(segment: &Segment) -> usize {
    present(segment).map(|slot| slot.account.credit.load(SeqCst) as usize).sum::<usize>() + stranded(segment)
}

/// The bytes on loan, each entry counted once, and the credit that is not spent yet.
fn take_census(segment: &Segment) -> (usize, usize) {
    let (mut seen, mut lent, mut unspent) = (HashSet::with_hasher(segment.hasher.clone()), stranded(segment), 0);
    for slot in present(segment) {
        let mut credit = slot.account.credit.load(Relaxed) as usize;
        for block in loans_of(slot) {
            let bytes = segment.entry(block).block.bytes();
            credit = credit.saturating_sub(bytes);
            lent += if seen.insert(block) { bytes } else { 0 };
        }
        unspent += credit;
    }
    (lent, unspent)
}

pub fn is_lent_more_than(segment: &Segment, bytes: usize) -> bool {
    credit_given(segment) > bytes && take_census(segment).0 > bytes
}

/// Whether limbo has grown, and this worker holds more of it than the one value that it may have just replaced.
fn has_outlived_its_loans(segment: &Segment, slot: &Slot) -> bool {
    let (capacity, mut bytes) = (segment.capacity(), 0);
    let dead = loans_of(slot).map(|block| segment.entry(block)).filter(|entry| entry.is(RETIRED));
    segment.retired() > capacity / 32
        && dead.enumerate().any(|(earlier, entry)| {
            bytes += entry.block.bytes();
            earlier > 0 && bytes > capacity / 256
        })
}
