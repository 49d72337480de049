//! One line of the index, and the way from a hash to its line and chain.

use crate::cache::memory::UNIT;
use crate::cache::policy::Ghosts;
use crate::protocol::Version;
use crate::shared_struct;
use std::sync::atomic::{AtomicU8, AtomicU16, AtomicU32, AtomicU64};

pub const CHAINS: usize = 12;

shared_struct! {
    /// Lookups read the first cache line only.
    #[repr(align(64))]
    pub struct Line {
        pub lock: AtomicU32,
        pub version: Version,
        /// No later than the first expiry in the line.
        pub earliest: AtomicU32,
        pub entries: AtomicU16,
        /// Removals since the summaries were last worked out.
        pub removals: AtomicU8,
        /// Not 0 if an entry may be an image.
        pub has_images: AtomicU8,
        pub heads: [AtomicU32; CHAINS],
        pub prefixes: [AtomicU64; 2],
        ghosts: [AtomicU32; 12],
    }
}
const _: () = assert!(size_of::<Line>() == 128);

impl Line {
    #[inline]
    pub fn ghosts(&self) -> Ghosts<'_> {
        Ghosts(&self.ghosts)
    }
}

/// The line of a hash, in an index of `lines` lines.
#[inline]
pub fn line_of(hash: u32, lines: u32) -> u32 {
    let mask = u32::MAX >> (lines | 1).leading_zeros();
    if hash & mask < lines { hash & mask } else { hash & (mask >> 1) }
}

#[inline]
pub fn chain_of(hash: u32) -> usize {
    ((u64::from(hash) * CHAINS as u64) >> 32) as usize
}

/// The offset of the first line of an index page.
#[inline]
pub fn page_start(page: u32) -> usize {
    // A mask, so that the compiler sees the alignment.
    (page as usize * UNIT + UNIT + 63) & !63
}
