//! A worker's pins: a set-associative table, so that a writer checks one cache line of each worker.
//!
//! Way 0 of a set pins the entry last read there, and stays after the read. The other ways are a stack of entries lent
//! until the request ends. Reading a pinned entry again writes nothing shared: its hits are counted privately.

use super::attendance::{Effort, Mark, set_of};
use super::budget::Budget;
use crate::cache::locks::Locker;
use crate::cache::memory::{Block, GUEST_SEATS, RETIRED, SETS, STRANDED, Segment, Slot, WAYS};
use std::sync::atomic::Ordering::*;

/// One way of one set.
#[derive(Clone, Copy)]
pub struct Place(u32);

impl Place {
    #[inline(always)]
    pub fn new(set: usize, way: usize) -> Self {
        Self((set * WAYS + way) as u32)
    }

    #[inline(always)]
    fn index(self) -> usize {
        self.0 as usize % (SETS * WAYS)
    }

    #[inline(always)]
    pub fn set(self) -> usize {
        self.index() / WAYS
    }

    #[inline(always)]
    pub fn is_loan(self) -> bool {
        !self.index().is_multiple_of(WAYS)
    }
}

/// One worker's pins, and what only it knows of them.
#[repr(C, align(64))]
pub struct Pins<'c> {
    /// The slot's pins again, as plain numbers that can be compared several at a time. No block is here twice.
    blocks: [[u32; WAYS]; SETS],
    /// The hits that are not in the entries' headers yet.
    hits: [[u64; WAYS]; SETS],
    /// Ways in use after way 0.
    pub lent: [u8; SETS],
    /// A bit for each set in use.
    used: u128,
    budget: Budget,
    mark: Mark<'c>,
    effort: Effort,
    /// A larger entry does not stay pinned after a read, unless it is lent.
    pub linger_limit: usize,
    pub segment: &'c Segment,
    pub slot: &'c Slot,
    /// A guest cannot borrow.
    pub is_guest: bool,
}

impl<'c> Pins<'c> {
    pub fn new(segment: &'c Segment, seat: usize) -> Self {
        let (blocks, hits, linger_limit) = ([[0; WAYS]; SETS], [[0; WAYS]; SETS], (segment.capacity() >> 13).min(2048));
        let (slot, is_guest) = (segment.slot(seat), seat < GUEST_SEATS);
        Self {
            blocks,
            hits,
            lent: [0; SETS],
            used: 0,
            budget: Budget::default(),
            mark: Mark::of(segment, seat),
            effort: Effort::default(),
            linger_limit,
            segment,
            slot,
            is_guest,
        }
    }

    /// Takes on the same loans, without the hits, for a forked child.
    pub fn inherit(&mut self, parent: &Self) {
        (self.blocks, self.lent, self.used, self.budget.lent) =
            (parent.blocks, parent.lent, parent.used, parent.budget.lent);
        self.blocks.iter_mut().for_each(|set| set[0] = 0);
    }

    /// For a slot whose owner died with any of its pins set.
    pub fn assume_all_set(&mut self) {
        (self.used, self.lent) = (u128::MAX, [WAYS as u8 - 1; SETS]);
    }

    #[inline(always)]
    pub fn find(&self, block: Block) -> Option<Place> {
        let set = set_of(block);
        position(&self.blocks[set], block.raw()).map(|way| Place::new(set, way))
    }

    #[inline(always)]
    pub fn holds(&self, place: Place, block: Block) -> bool {
        self.blocks.as_flattened()[place.index()] == block.raw()
    }

    #[inline(always)]
    pub fn hits(&mut self, place: Place) -> &mut u64 {
        &mut self.hits.as_flattened_mut()[place.index()]
    }

    /// Moves what is in way 0 of a set to the top of its stack.
    fn push(&mut self, set: usize) -> Place {
        self.lent[set] += 1;
        let way = usize::from(self.lent[set]);
        self.blocks[set].swap(0, way);
        self.hits[set].swap(0, way);
        Place::new(set, way)
    }

    fn used_sets(&self) -> impl Iterator<Item = usize> + use<> {
        let rest = |bits: u128| Some(bits).filter(|&bits| bits != 0);
        std::iter::successors(rest(self.used), move |bits| rest(bits & (bits - 1)))
            .map(|bits| bits.trailing_zeros() as usize)
    }

    /// Puts `block` in way 0, unless it is pinned already. The caller must then check that it was still linked.
    #[inline(always)]
    pub fn pin(&mut self, block: Block) -> Place {
        self.find(block).unwrap_or_else(|| self.pin_anew(block))
    }

    #[inline]
    fn pin_anew(&mut self, block: Block) -> Place {
        let set = set_of(block);
        self.flush_hits(Place::new(set, 0));
        if self.blocks[set][0] == 0 {
            self.open_set(set);
        }
        self.blocks[set][0] = block.raw();
        self.slot.pins[set][0].protect(block.raw());
        self.mark.wake();
        Place::new(set, 0)
    }

    #[inline(never)]
    fn open_set(&mut self, set: usize) {
        if self.used == 0 {
            self.slot.account.pinning.store(1, Relaxed);
        }
        self.used |= 1 << set;
    }

    /// Takes `block` out of way 0, if it is there.
    #[inline]
    pub fn unpin(&mut self, block: Block) {
        let set = set_of(block);
        if self.blocks[set][0] == block.raw() {
            self.flush_hits(Place::new(set, 0));
            self.blocks[set][0] = 0;
            self.slot.pins[set][0].clear();
        }
    }

    #[inline]
    pub fn flush_hits(&mut self, place: Place) {
        let hits = std::mem::take(self.hits(place));
        if let (Some(block), 1..) = (Block::new(self.blocks.as_flattened()[place.index()]), hits) {
            self.segment.entry(block).hits.fetch_add(hits, Relaxed);
        }
    }

    /// Clears every pin, and says how many may have been keeping an entry in limbo.
    pub fn unpin_all(&mut self) -> usize {
        self.budget.end_request(self.slot);
        if self.used == 0 {
            return 0;
        }
        let mut retired = 0;
        for set in self.used_sets() {
            for (way, pin) in self.slot.pins[set][..=usize::from(self.lent[set])].iter().enumerate() {
                self.flush_hits(Place::new(set, way));
                retired +=
                    Block::new(pin.block()).into_iter().filter(|&block| self.segment.entry(block).is(RETIRED)).count();
                pin.clear();
            }
            (self.lent[set], self.blocks[set]) = (0, [0; WAYS]);
        }
        self.used = 0;
        self.slot.account.pinning.store(0, Release);
        self.mark.leave();
        retired
    }

    /// Whether any process may still be using an unlinked entry. No lock may be held.
    #[inline]
    pub fn is_pinned_anywhere(&mut self, block: Block, locker: &Locker) -> bool {
        self.effort.is_pinned(locker, block)
    }

    /// Moves an entry from way 0 of its set to that set's stack, if the budget allows.
    #[inline]
    pub fn lend(&mut self, block: Block) -> Option<Place> {
        let (set, bytes) = (set_of(block), self.segment.entry(block).block.bytes());
        let way = usize::from(self.lent[set]) + 1;
        if way == WAYS || !self.can_afford(bytes, Some(block)) {
            return None;
        }
        self.slot.pins[set][way].take_over(block.raw());
        self.slot.pins[set][0].clear();
        self.budget.lent += bytes;
        Some(self.push(set))
    }

    /// Whether `bytes` more may be borrowed, in this `block` if it exists already.
    #[inline]
    pub fn can_afford(&mut self, bytes: usize, block: Option<Block>) -> bool {
        self.budget.covers(self.slot, bytes)
            || (!self.is_guest && self.budget.raise(self.segment, self.slot, bytes, block))
    }

    /// Before a fork: pins this worker's loans in the seat that the child will have.
    pub fn bequeath(&self, seat: usize) {
        let heir = self.segment.slot(seat);
        heir.account.pinning.store(1, Relaxed);
        heir.account.credit.store(self.budget.lent as u64, Relaxed);
        self.lent().for_each(|(set, way, block)| heir.pins[set][way].take_over(block.raw()));
        Mark::of(self.segment, seat).wake();
        // A writer could read the heir's pins too early and then this worker's too late. This tells it to try later.
        self.segment.header().handovers.fetch_add(1, SeqCst);
    }

    /// Before a fork that finds no seat: flags this worker's loans, since the child will have no pins for them.
    pub fn strand(&self) {
        for entry in self.lent().map(|(.., block)| self.segment.entry(block)) {
            if entry.kind.fetch_or(STRANDED, SeqCst) & STRANDED == 0 {
                self.segment.header().stranded.fetch_add(entry.block.bytes() as u64, Relaxed);
            }
        }
    }

    /// The entries lent in this request.
    pub fn lent(&self) -> impl Iterator<Item = (usize, usize, Block)> {
        self.used_sets().flat_map(move |set| {
            (1..=usize::from(self.lent[set]))
                .filter_map(move |way| Some((set, way, Block::new(self.slot.pins[set][way].block())?)))
        })
    }
}

/// Without a branch for each way, which the processor could not predict.
#[inline(always)]
fn position(ways: &[u32; WAYS], wanted: u32) -> Option<usize> {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: every x86-64 processor has SSE2, and any 16 bytes are a vector.
    let matches = unsafe {
        use std::arch::x86_64::*;
        let quarters = std::mem::transmute::<[u32; WAYS], [__m128i; 4]>(*ways);
        let [a, b, c, d] = quarters.map(|quarter| _mm_cmpeq_epi32(quarter, _mm_set1_epi32(wanted as i32)));
        _mm_movemask_epi8(_mm_packs_epi16(_mm_packs_epi32(a, b), _mm_packs_epi32(c, d))) as u32
    };
    #[cfg(not(target_arch = "x86_64"))]
    let matches = ways.iter().rev().fold(0, |matches, &block| matches << 1 | u32::from(block == wanted));
    (matches != 0).then(|| matches.trailing_zeros() as usize)
}
