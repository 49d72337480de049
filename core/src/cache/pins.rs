//! A worker's pins: a set-associative table, so that a writer checks one cache line of each worker.
//!
//! Way 0 of a set pins the entry last read there. It stays after the read, so reading that entry again needs no fence
//! and its hits are counted privately. The other ways are a stack of entries lent until the request ends, which have
//! both advantages until then.

use super::entry::{RETIRED, STRANDED};
use super::heap::Block;
use super::layout::Cache;
use super::slot::Slot;
use super::worker::Worker;
use crate::protocol;
use std::sync::atomic::Ordering::*;

pub const SETS: usize = 128;
pub const WAYS: usize = 16;

#[inline]
pub fn set_of(block: Block) -> usize {
    (block.raw().wrapping_mul(0x9e37_79b1) >> (32 - SETS.ilog2())) as usize
}

/// What only the worker knows of one set.
#[derive(Clone, Copy, Default)]
pub struct LocalSet {
    /// The entry in way 0, and its hits that are not in its header yet.
    pub current: Option<Block>,
    pub hits: u64,
    /// The way that has it on loan, or 0.
    pub current_way: u8,
    /// Ways in use after way 0.
    pub lent: u8,
}

pub struct LocalPins {
    pub sets: [LocalSet; SETS],
    /// The slot's stacks again, as plain numbers that can be compared several at a time. Way 0 stays 0.
    pub stacks: [[u32; WAYS]; SETS],
    /// The hits of lent entries that have left way 0.
    parked_hits: [[u32; WAYS]; SETS],
    /// A bit for each set in use.
    used: u128,
    pub lent_bytes: usize,
    /// A larger entry does not stay pinned after a read, unless it is lent.
    pub linger_limit: usize,
}

impl LocalPins {
    pub fn new(capacity: usize) -> Self {
        let (sets, parked_hits) = ([LocalSet::default(); SETS], [[0; WAYS]; SETS]);
        Self {
            sets,
            stacks: parked_hits,
            parked_hits,
            used: 0,
            lent_bytes: 0,
            linger_limit: (capacity >> 13).min(2048),
        }
    }

    /// The same loans, without the hits, for a forked child.
    pub fn inherited(&self) -> Self {
        let sets = self.sets.map(|set| LocalSet { lent: set.lent, ..LocalSet::default() });
        Self { sets, parked_hits: [[0; WAYS]; SETS], ..*self }
    }

    /// For a slot whose owner died with any of its pins set.
    pub fn assume_all_set(&mut self) {
        self.used = u128::MAX;
        self.sets.iter_mut().for_each(|set| set.lent = WAYS as u8 - 1);
    }

    fn used_sets(&self) -> impl Iterator<Item = usize> + use<> {
        let rest = |bits: u128| Some(bits).filter(|&bits| bits != 0);
        std::iter::successors(rest(self.used), move |bits| rest(bits & (bits - 1)))
            .map(|bits| bits.trailing_zeros() as usize)
    }
}

impl Slot {
    pub fn pins(&self, block: Block) -> bool {
        let [current, lent @ ..] = &self.pins[set_of(block)];
        // Way 0 first: an entry moves from there to the stack.
        self.notice.pinning.load(Acquire) != 0
            && (current.block() == block.raw()
                || lent.iter().map(|pin| pin.block()).take_while(|&raw| raw != 0).any(|raw| raw == block.raw()))
    }
}

impl Cache {
    /// Whether any process may still be using an entry that has been unlinked.
    pub(super) fn is_pinned(&self, block: Block) -> bool {
        protocol::before_scan();
        let bequests = self.header().bequests.load(Acquire);
        self.slots().iter().any(|slot| slot.pins(block))
            || self.entry(block).is(STRANDED)
            || self.header().bequests.load(Acquire) != bequests
    }
}

impl Worker<'_> {
    /// Puts `block` in way 0. The caller must then check that it was still linked.
    #[inline]
    pub(super) fn pin(&mut self, block: Block) {
        if self.pins.sets[set_of(block)].current != Some(block) {
            self.pin_anew(block);
        }
    }

    fn pin_anew(&mut self, block: Block) {
        let set = set_of(block);
        let (local, parked) = (&mut self.pins.sets[set], &mut self.pins.parked_hits[set]);
        match (usize::from(local.current_way), u32::try_from(local.hits)) {
            (way @ 1.., Ok(hits)) => (parked[way], local.hits) = (hits, 0),
            _ => self.flush_hits(set),
        }
        let (local, pins) = (&mut self.pins.sets[set], &self.slot.pins[set]);
        let ways =
            self.pins.stacks[set].iter().zip(0..).map(|(&lent, way)| if lent == block.raw() { way } else { 0u32 });
        let way = if local.lent == 0 { 0 } else { ways.fold(0, |found, way| found | way) as usize % WAYS };
        (local.current, local.current_way) = (Some(block), way as u8);
        if way > 0 {
            local.hits = std::mem::take(&mut self.pins.parked_hits[set][way]).into();
            return pins[0].take_over(block.raw());
        }
        if self.pins.used == 0 {
            self.slot.notice.pinning.store(1, Relaxed);
        }
        self.pins.used |= 1 << set;
        pins[0].protect(block.raw());
    }

    /// Takes `block` out of way 0, if it is there.
    pub(super) fn unpin(&mut self, block: Block) {
        let set = set_of(block);
        if self.pins.sets[set].current == Some(block) {
            self.flush_hits(set);
            (self.pins.sets[set].current, self.pins.sets[set].current_way) = (None, 0);
            self.slot.pins[set][0].clear();
        }
    }

    #[inline]
    pub(super) fn flush_hits(&mut self, set: usize) {
        let local = &mut self.pins.sets[set];
        if let (Some(block), 1..) = (local.current, local.hits) {
            self.cache.entry(block).hits.fetch_add(std::mem::take(&mut local.hits), Relaxed);
        }
    }

    /// Clears every pin, and says whether one may have been keeping an entry in limbo.
    pub(super) fn unpin_all(&mut self) -> bool {
        if self.pins.used == 0 {
            return false;
        }
        let mut retired = false;
        for set in self.pins.used_sets() {
            self.flush_hits(set);
            let ways = &self.slot.pins[set][..=usize::from(self.pins.sets[set].lent)];
            for (pin, parked) in ways.iter().zip(&mut self.pins.parked_hits[set]) {
                if let Some(entry) = Block::new(pin.block()).map(|block| self.cache.entry(block)) {
                    retired |= entry.is(RETIRED);
                    if *parked > 0 {
                        entry.hits.fetch_add(std::mem::take(parked).into(), Relaxed);
                    }
                }
                pin.clear();
            }
            (self.pins.sets[set], self.pins.stacks[set]) = (LocalSet::default(), [0; WAYS]);
        }
        (self.pins.used, self.pins.lent_bytes) = (0, 0);
        self.slot.notice.credit.store(0, Relaxed);
        self.slot.notice.pinning.store(0, Release);
        retired
    }

    /// The entries lent in this request.
    pub(super) fn lent(&self) -> impl Iterator<Item = (usize, usize, Block)> {
        self.pins.used_sets().flat_map(move |set| {
            (1..=usize::from(self.pins.sets[set].lent))
                .filter_map(move |way| Some((set, way, Block::new(self.slot.pins[set][way].block())?)))
        })
    }
}
