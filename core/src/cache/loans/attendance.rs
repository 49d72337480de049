//! Finding out whether anybody pins a block, at a cost that does not grow with the idle workers.
//!
//! Each seat has a mark. A writer reads the pins of the seats that are awake or drowsy, and passes over the rest:
//!
//! ```text
//!            a new pin             a round             the next round
//! ABSENT  ------------->  AWAKE  ----------->  DROWSY  -------------->  PARKED
//!         <-------------         <-------------------------------------
//!          request's end                        a new pin
//! ```
//!
//! A worker between requests is absent. One that idles within a request keeps its pins, so it is parked: they go into
//! a filter, and only a block that the filter knows is looked for in its slot. Rounds are run by writers that find
//! themselves reading many slots, under the chore lock. A worker looks at its mark between setting a pin and
//! confirming it, so a pin that counts is always either in an attended slot or in the filter.

use crate::cache::locks::{Locker, release};
use crate::cache::memory::{Block, SETS, STRANDED, Segment, Slot};
use crate::os::time;
use crate::{fault, protocol};
use std::sync::atomic::{AtomicU64, Ordering::*, fence};

const AWAKE: u64 = 0b01;
const DROWSY: u64 = 0b11;
const PARKED: u64 = 0b10;
/// The low bit of each mark in a word.
const LOW: u64 = u64::MAX / 3;

/// Slots read in vain before a writer runs a round, and before it empties a filter that has gone stale.
const ROUND_AFTER: usize = 1 << 12;
const RESET_AFTER: usize = 1 << 18;
/// It bounds the time that a round adds to a store.
const MOST_PARKED: usize = 32;

#[inline]
pub fn set_of(block: Block) -> usize {
    (block.raw().wrapping_mul(0x9e37_79b1) >> (32 - SETS.ilog2())) as usize
}

/// Whether the worker of `slot` pins `block`.
#[inline]
pub fn is_pinned_by(slot: &Slot, block: Block) -> bool {
    let [current, lent @ ..] = &slot.pins[set_of(block)];
    // Way 0 first: an entry moves from there to the stack.
    current.block() == block.raw()
        || lent.iter().map(|pin| pin.block()).take_while(|&raw| raw != 0).any(|raw| raw == block.raw())
}

/// One seat's mark.
#[derive(Clone, Copy)]
pub struct Mark<'c> {
    word: &'c AtomicU64,
    shift: u32,
}

impl<'c> Mark<'c> {
    pub fn of(segment: &'c Segment, seat: usize) -> Self {
        Self { word: &segment.annex().attendance.marks[seat / 32], shift: seat as u32 % 32 * 2 }
    }

    /// To be called after a pin's fence.
    #[inline(always)]
    pub fn wake(self) {
        if self.word.load(Relaxed) >> self.shift & 3 != AWAKE {
            self.change(None, AWAKE);
        }
    }

    pub fn leave(self) {
        self.word.fetch_and(!(3 << self.shift), SeqCst);
    }

    #[cold]
    fn change(self, from: Option<u64>, to: u64) {
        let changed = |word: u64| {
            from.is_none_or(|from| word >> self.shift & 3 == from)
                .then_some(word & !(3 << self.shift) | to << self.shift)
        };
        _ = self.word.fetch_update(SeqCst, SeqCst, changed);
        fence(SeqCst);
    }
}

#[inline]
fn marks(segment: &Segment) -> &[AtomicU64] {
    &segment.annex().attendance.marks[..segment.roster().used().div_ceil(32)]
}

/// The seats of the word `number` whose low bit is set in `bits`.
#[inline]
fn seats(number: usize, mut bits: u64) -> impl Iterator<Item = usize> {
    std::iter::from_fn(move || {
        let seat = (bits != 0).then(|| number * 32 + bits.trailing_zeros() as usize / 2)?;
        bits &= bits - 1;
        Some(seat)
    })
}

#[inline]
fn filter_bit(segment: &Segment, block: u32) -> (&AtomicU64, u64) {
    let filter = &segment.annex().attendance.filter;
    let bit = block.wrapping_mul(0x85eb_ca6b) >> (32 - (filter.len() * 64).ilog2());
    (&filter[bit as usize / 64], 1 << (bit % 64))
}

/// The slots that may have pins.
pub fn present(segment: &Segment) -> impl Iterator<Item = &Slot> {
    // The processes of version 1 keep no marks.
    let (unmarked, marks) = if segment.is_version_1() { (segment.slots(), &[][..]) } else { (&[][..], marks(segment)) };
    let marked = marks.iter().map(|word| word.load(SeqCst)).enumerate();
    let marked = marked.flat_map(|(number, word)| seats(number, (word | word >> 1) & LOW));
    unmarked.iter().filter(|slot| slot.account.pinning.load(Acquire) != 0).chain(marked.map(|seat| segment.slot(seat)))
}

pub fn attended(segment: &Segment) -> usize {
    marks(segment).iter().map(|word| (word.load(Relaxed) & LOW).count_ones() as usize).sum()
}

/// The slots that one writer has read in vain.
#[derive(Default)]
pub struct Effort {
    attended: usize,
    parked: usize,
}

/// Whether any process may still be using an entry that has been unlinked.
pub fn is_pinned(segment: &Segment, block: Block) -> bool {
    Effort::default().search(segment, block)
}

impl Effort {
    #[inline]
    fn search(&mut self, segment: &Segment, block: Block) -> bool {
        protocol::before_scan();
        let handovers = segment.header().handovers.load(Acquire);
        self.search_slots(segment, block)
            || (segment.entry(block).is(STRANDED) && segment.has_heirs())
            || segment.header().handovers.load(Acquire) != handovers
    }

    #[inline]
    fn search_slots(&mut self, segment: &Segment, block: Block) -> bool {
        if segment.is_version_1() {
            return present(segment).any(|slot| is_pinned_by(slot, block));
        }
        let is_found = |number: usize, bits: u64, in_vain: &mut usize| {
            let is_found = seats(number, bits).any(|seat| is_pinned_by(segment.slot(seat), block));
            *in_vain += if is_found { 0 } else { bits.count_ones() as usize };
            is_found
        };
        let words = || marks(segment).iter().map(|word| word.load(Acquire)).enumerate();
        let mut any = 0;
        for (number, word) in words() {
            any |= word;
            if word & LOW != 0 && is_found(number, word & LOW, &mut self.attended) {
                return true;
            }
        }
        let (filter, bit) = filter_bit(segment, block.raw());
        // All that are present, since one that was parked just now may have woken.
        any & !LOW != 0
            && filter.load(Acquire) & bit != 0
            && words().any(|(number, word)| is_found(number, (word | word >> 1) & LOW, &mut self.parked))
    }

    /// As [`is_pinned`], for a worker that holds no lock. Now and then it makes the next searches cheaper.
    #[inline]
    pub fn is_pinned(&mut self, locker: &Locker, block: Block) -> bool {
        if self.attended >= ROUND_AFTER || self.parked >= RESET_AFTER {
            self.tidy(locker);
        }
        self.search(locker.segment, block)
    }

    #[cold]
    fn tidy(&mut self, locker: &Locker) {
        let Self { parked, .. } = std::mem::take(self);
        let (segment, moment) = (locker.segment, time::moment());
        let (round, lock) = (&segment.annex().attendance.round, &segment.header().chore_lock);
        let is_stale = parked >= RESET_AFTER;
        self.parked = if is_stale { 0 } else { parked };
        if (is_stale || round.load(Relaxed) != moment) && locker.try_acquire(lock) {
            if is_stale {
                empty_filter(segment);
            }
            if park_drowsy(segment) {
                change_all(segment, |word| word | (word & LOW) << 1);
                round.store(moment, Relaxed);
            }
            release(lock);
        }
    }
}

fn change_all(segment: &Segment, change: fn(u64) -> u64) {
    for word in marks(segment) {
        _ = word.fetch_update(SeqCst, SeqCst, |word| Some(change(word)).filter(|&changed| changed != word));
        fault::point();
    }
    fence(SeqCst);
}

/// The parked become drowsy, so that their slots are read again.
fn empty_filter(segment: &Segment) {
    change_all(segment, |word| word | word >> 1 & LOW);
    // A search may have seen a seat parked, and then see the filter empty.
    segment.header().handovers.fetch_add(1, SeqCst);
    fault::point();
    segment.annex().attendance.filter.iter().for_each(|word| word.store(0, Release));
}

/// Whether none is left.
fn park_drowsy(segment: &Segment) -> bool {
    let words = marks(segment).iter().map(|word| word.load(SeqCst)).enumerate();
    let mut drowsy = words.flat_map(|(number, word)| seats(number, word & word >> 1 & LOW));
    for seat in drowsy.by_ref().take(MOST_PARKED) {
        for [current, lent @ ..] in &segment.slot(seat).pins {
            let blocks = std::iter::once(current.block()).filter(|&block| block != 0);
            for block in blocks.chain(lent.iter().map(|pin| pin.block()).take_while(|&block| block != 0)) {
                let (word, bit) = filter_bit(segment, block);
                word.store(word.load(Relaxed) | bit, Release);
            }
        }
        fault::point();
        Mark::of(segment, seat).change(Some(DROWSY), PARKED);
    }
    drowsy.next().is_none()
}
