//! A worker's pins: a set-associative table, so that a writer checks one cache line of each worker.
//!
//! Way 0 of a set pins the entry last read there, and stays after the read. The other ways are a stack of entries lent
//! until the request ends. Reading a pinned entry again writes nothing shared: its hits are counted privately.

use crate::cache::memory::{Block, GUEST_SEATS, RETIRED, SETS, STRANDED, Segment, Slot, WAYS};
use crate::protocol;
use std::sync::atomic::Ordering::*;

#[inline]
pub fn set_of(block: Block) -> usize {
    (block.raw().wrapping_mul(0x9e37_79b1) >> (32 - SETS.ilog2())) as usize
}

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
    pub lent_bytes: usize,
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
        Self { blocks, hits, lent: [0; SETS], used: 0, lent_bytes: 0, linger_limit, segment, slot, is_guest }
    }

    /// Takes on the same loans, without the hits, for a forked child.
    pub fn inherit(&mut self, parent: &Self) {
        (self.blocks, self.lent, self.used, self.lent_bytes) =
            (parent.blocks, parent.lent, parent.used, parent.lent_bytes);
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
    pub fn push(&mut self, set: usize) -> Place {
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
        Place::new(set, 0)
    }

    #[inline(never)]
    fn open_set(&mut self, set: usize) {
        if self.used == 0 {
            self.slot.notice.pinning.store(1, Relaxed);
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

    /// Clears every pin, and says whether one may have been keeping an entry in limbo.
    pub fn unpin_all(&mut self) -> bool {
        if self.used == 0 {
            return false;
        }
        let mut retired = false;
        for set in self.used_sets() {
            for (way, pin) in self.slot.pins[set][..=usize::from(self.lent[set])].iter().enumerate() {
                self.flush_hits(Place::new(set, way));
                retired |= Block::new(pin.block()).is_some_and(|block| self.segment.entry(block).is(RETIRED));
                pin.clear();
            }
            (self.lent[set], self.blocks[set]) = (0, [0; WAYS]);
        }
        (self.used, self.lent_bytes) = (0, 0);
        self.slot.notice.credit.store(0, Relaxed);
        self.slot.notice.pinning.store(0, Release);
        retired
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

/// Whether the worker of `slot` pins `block`.
pub fn is_pinned_by(slot: &Slot, block: Block) -> bool {
    let [current, lent @ ..] = &slot.pins[set_of(block)];
    // Way 0 first: an entry moves from there to the stack.
    slot.notice.pinning.load(Acquire) != 0
        && (current.block() == block.raw()
            || lent.iter().map(|pin| pin.block()).take_while(|&raw| raw != 0).any(|raw| raw == block.raw()))
}

/// Whether any process may still be using an entry that has been unlinked.
pub fn is_pinned(segment: &Segment, block: Block) -> bool {
    protocol::before_scan();
    let bequests = segment.header().bequests.load(Acquire);
    segment.slots().iter().any(|slot| is_pinned_by(slot, block))
        || segment.entry(block).is(STRANDED)
        || segment.header().bequests.load(Acquire) != bequests
}
