//! A block of the heap: its name, its class and its header.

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

    pub(super) fn plus(self, units: u32) -> Self {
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
        pub(super) size: AtomicU32,
        /// The units of the block just below, or 0 for the arena's first.
        pub(super) below: AtomicU32,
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
    pub(super) struct FreeBlock {
        pub header: BlockHeader,
        /// The next block of its free list or of limbo.
        pub next: AtomicU32,
        pub previous: AtomicU32,
    }
}
