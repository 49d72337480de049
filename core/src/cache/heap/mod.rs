//! The allocator: a few arenas, each a two-level segregated-fit heap with its own lock and undo journal.
//!
//! An update ends by writing the block's name into a cell of the caller's, in the same transaction, so no block is
//! ever without an owner.

mod bins;
mod journal;
mod limbo;
mod transaction;

pub use transaction::Transaction;

use crate::os::region::Region;
use crate::shared_struct;
use std::num::NonZeroU32;
use std::sync::atomic::{AtomicU32, Ordering::*};

/// Blocks are multiples of this, in size and in position.
pub const UNIT: usize = 16;

/// The units that hold `bytes`. It saturates at a size that no arena has.
#[inline]
pub fn units_for(bytes: usize) -> u32 {
    bytes.div_ceil(UNIT).min(1 << 28) as u32
}

/// A block's position in the segment, in units. In shared words, 0 is "none".
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Block(NonZeroU32);

impl Block {
    pub fn at(offset: usize) -> Self {
        Self::new((offset / UNIT) as u32).expect("the header is not a block")
    }

    #[inline]
    pub fn new(raw: u32) -> Option<Self> {
        NonZeroU32::new(raw).map(Self)
    }

    #[inline]
    pub fn load(cell: &AtomicU32) -> Option<Self> {
        Self::new(cell.load(Acquire))
    }

    #[inline]
    pub fn raw(self) -> u32 {
        self.0.get()
    }

    #[inline]
    pub fn offset(self) -> usize {
        self.raw() as usize * UNIT
    }

    fn plus(self, units: u32) -> Self {
        Self(self.0.saturating_add(units))
    }
}

/// What a block is used for. Each arena totals its units by class.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Class {
    Free,
    Index,
    Entry,
    Image,
    KeptEntry,
    Piece,
    KeptPiece,
}

impl Class {
    pub const ALL: [Self; 7] =
        [Self::Free, Self::Index, Self::Entry, Self::Image, Self::KeptEntry, Self::Piece, Self::KeptPiece];

    pub fn is_entry(self) -> bool {
        matches!(self, Self::Entry | Self::Image | Self::KeptEntry)
    }
}

shared_struct! {
    pub struct BlockHeader {
        /// `units << 3 | class`
        size: AtomicU32,
        /// The units of the block just below, or 0 for the arena's first.
        below: AtomicU32,
    }
}

impl BlockHeader {
    #[inline]
    pub fn units(&self) -> u32 {
        self.size.load(Relaxed) >> 3
    }

    #[inline]
    pub fn bytes(&self) -> usize {
        self.units() as usize * UNIT
    }

    #[inline]
    pub fn class(&self) -> Class {
        Class::ALL[(self.size.load(Relaxed) & 7).min(6) as usize]
    }
}

shared_struct! {
    struct FreeBlock {
        header: BlockHeader,
        next: AtomicU32,
        previous: AtomicU32,
    }
}

shared_struct! {
    #[repr(align(64))]
    pub struct Arena {
        pub lock: AtomicU32,
        first: AtomicU32,
        end: AtomicU32,
        entries: AtomicU32,
        units: [AtomicU32; Class::ALL.len()],
        pub limbo: limbo::Limbo,
        bins: bins::Bins,
        journal: journal::Journal,
    }
}

impl Arena {
    pub fn format(&self, region: &Region, first: Block, units: u32) {
        self.first.store(first.raw(), Relaxed);
        self.end.store(first.raw() + units, Relaxed);
        self.units[Class::Free as usize].store(units, Relaxed);
        Transaction::new(region, self).add_free(first, units);
        self.commit();
    }

    #[inline]
    pub fn bytes(&self, class: Class) -> usize {
        self.units[class as usize].load(Relaxed) as usize * UNIT
    }

    /// Blocks that hold an entry, linked or not.
    pub fn entries(&self) -> usize {
        self.entries.load(Relaxed) as usize
    }

    /// A hint, read without the lock, that an allocation is worth trying.
    #[inline]
    pub fn might_fit(&self, units: u32) -> bool {
        self.bins.first_from(bins::bin_of(units)).is_some()
    }

    #[inline]
    pub fn commit(&self) {
        self.journal.commit();
    }

    /// Undoes what a dead holder of the lock had begun.
    pub fn roll_back(&self, region: &Region) {
        self.journal.roll_back(region);
    }
}
