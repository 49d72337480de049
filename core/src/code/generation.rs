//! A reader's view of one generation.

use super::catalog::Script;
use super::space::{CodeSpace, PLACES};
use super::writer::Full;
use crate::Shared;
use crate::shared_struct;
use std::sync::atomic::{AtomicU32, AtomicU64, Ordering::*};

shared_struct! {
    /// Zeros are an empty generation.
    #[repr(align(64))]
    pub struct GenerationHeader {
        /// Slots handed out in each worker's table of per-request pointers.
        pub slots: AtomicU32,
        /// What ran out, plus one.
        pub full: AtomicU32,
        /// The seconds in which renewal was last considered: for want of room, and for want of string space.
        pub considered: [AtomicU32; 2],
        pub keys: AtomicU32,
        pub strings: AtomicU32,
        /// The newest script. Each names the one before.
        pub last_script: AtomicU32,
        pub record_bytes: AtomicU64,
        pub string_bytes: AtomicU64,
        pub code_bytes: AtomicU64,
        /// The huge pages' worth of code that have been promoted.
        pub promoted: AtomicU32,
    }
}

shared_struct! {
    /// What precedes each interned string.
    pub struct StringLink {
        pub next: AtomicU32,
        pub hash: AtomicU32,
    }
}

/// Sizes are in bytes. `used`, `wasted` and `free` add up to the configured size.
#[derive(Clone, Copy, Debug, Default)]
pub struct Usage {
    pub used: usize,
    pub wasted: usize,
    pub free: usize,
    pub scripts: usize,
    pub keys: usize,
    pub strings: usize,
    pub string_bytes: usize,
    pub is_full: bool,
}

/// Valid while the [`Tenant`](super::Tenant) that gave it keeps it pinned. Afterwards it reads as some other
/// generation or as zeros, and the addresses that it gave must not be used.
#[derive(Clone, Copy)]
pub struct Generation<'s> {
    pub(super) space: &'s CodeSpace,
    pub number: u64,
    pub(super) start: usize,
}

impl<'s> Generation<'s> {
    pub(super) fn new(space: &'s CodeSpace, number: u64) -> Self {
        Self { space, number, start: space.start_of(number as usize % PLACES) }
    }

    #[inline]
    pub fn is_current(self) -> bool {
        self.space.header().current.load(Relaxed) == self.number
    }

    #[inline]
    pub(super) fn at<T: Shared>(self, offset: usize) -> &'s T {
        self.space.region.at(self.start + offset)
    }

    #[inline]
    pub(super) fn address(self, offset: usize, len: usize) -> *mut u8 {
        self.space.region.range(self.start + offset, len)
    }

    #[inline]
    pub(super) fn header(self) -> &'s GenerationHeader {
        self.at(0)
    }

    #[inline]
    pub fn contains<T>(self, pointer: *const T) -> bool {
        pointer.addr().wrapping_sub(self.address(0, 0).addr()) < self.space.plan.end
    }

    /// How many per-request pointers the code published so far may use.
    #[inline]
    pub fn slots(self) -> u32 {
        self.header().slots.load(Acquire)
    }

    /// How many it can ever use. Code runs out of room first: a function takes more than this for its one or two.
    pub fn most_slots(self) -> u32 {
        (self.space.config.size / 256).min(1 << 28) as u32
    }

    #[inline]
    pub fn fullness(self) -> Option<Full> {
        [None, Some(Full::Memory), Some(Full::Keys)].get(self.header().full.load(Relaxed) as usize).copied().flatten()
    }

    pub(super) fn string_bucket(self, hash: u64) -> &'s AtomicU32 {
        let plan = &self.space.plan;
        self.at(plan.protected + (hash as usize & (plan.string_buckets - 1)) * size_of::<AtomicU32>())
    }

    /// The interned string with this hash that `matches`.
    #[inline]
    pub fn find_string(self, hash: u64, matches: impl Fn(*mut u8) -> bool) -> Option<*mut u8> {
        let mut next = self.string_bucket(hash).load(Acquire);
        while next != 0 {
            let offset = self.space.plan.protected + next as usize;
            let (link, string) = (self.at::<StringLink>(offset), self.address(offset + size_of::<StringLink>(), 0));
            if link.hash.load(Relaxed) == hash as u32 && matches(string) {
                return Some(string);
            }
            next = link.next.load(Relaxed);
        }
        None
    }

    /// Every script ever stored here, newest first.
    pub fn scripts(self) -> impl Iterator<Item = &'s Script> {
        std::iter::successors(self.script_at(&self.header().last_script), move |script| self.script_at(&script.older))
    }

    #[inline]
    pub(super) fn script_at(self, cell: &AtomicU32) -> Option<&'s Script> {
        Some(cell.load(Acquire)).filter(|&offset| offset != 0).map(|offset| self.at(offset as usize))
    }

    pub fn free_bytes(self) -> usize {
        let (header, config) = (self.header(), &self.space.config);
        let taken = (header.record_bytes.load(Relaxed) + header.code_bytes.load(Relaxed)) as usize;
        config.size.saturating_sub(config.strings_size + self.space.plan.records + taken)
    }

    pub fn has_room_for_a_key(self) -> bool {
        (self.header().keys.load(Relaxed) as usize) < self.space.config.max_keys && self.fullness().is_none()
    }

    pub fn usage(self) -> Usage {
        let (header, plan, free) = (self.header(), &self.space.plan, self.free_bytes());
        let wasted = self.scripts().filter(|script| !script.is_valid()).map(Script::size).sum();
        let string_bytes = plan.strings - plan.protected + header.string_bytes.load(Relaxed) as usize;
        Usage {
            used: self.space.config.size.saturating_sub(free + wasted),
            wasted,
            free,
            scripts: self.scripts().filter(|script| script.is_valid() && script.code().is_some()).count(),
            keys: header.keys.load(Relaxed) as usize,
            strings: header.strings.load(Relaxed) as usize,
            string_bytes: string_bytes.min(self.space.config.strings_size),
            is_full: self.fullness().is_some(),
        }
    }
}
