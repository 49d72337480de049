//! A reader's view of one generation.

use super::layout::{Full, GenerationHeader, PLACES, Script, StringLink};
use super::space::CodeSpace;
use crate::Shared;
use std::sync::atomic::{AtomicU32, Ordering::*};

/// Valid while the [`Tenant`](super::Tenant) that gave it keeps it pinned. Afterwards it reads as some other
/// generation or as zeros, and the addresses that it gave must not be used.
#[derive(Clone, Copy)]
pub struct Generation<'s> {
    pub(super) space: &'s CodeSpace,
    pub number: u64,
    pub(super) start: usize,
    pub(super) era: u32,
}

impl<'s> Generation<'s> {
    pub(super) fn new(space: &'s CodeSpace, number: u64) -> Self {
        let start = space.start_of(number as usize % PLACES);
        Self { space, number, start, era: space.region.at::<GenerationHeader>(start).era.load(SeqCst) }
    }

    /// Whether a request that began now would see the same.
    #[inline]
    pub fn is_current(self) -> bool {
        self.space.header().current.load(Relaxed) == self.number && self.header().era.load(Relaxed) == self.era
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

    /// What tells this generation and era from any other.
    pub fn identity(self) -> (u64, u32) {
        (self.number, self.era)
    }

    /// The addresses that [`Self::contains`] admits.
    pub fn addresses(self) -> std::ops::Range<usize> {
        let start = self.address(0, 0).expose_provenance();
        start..start + self.space.plan.end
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
        std::iter::successors(self.record_in(&self.header().last_script), move |script: &&Script| {
            self.record_in(&script.older)
        })
    }

    #[inline]
    pub(super) fn record_in<T: Shared>(self, cell: &AtomicU32) -> Option<&'s T> {
        self.record_at(cell.load(Acquire))
    }

    #[inline]
    pub(super) fn record_at<T: Shared>(self, offset: u32) -> Option<&'s T> {
        (offset != 0).then(|| self.at(offset as usize))
    }

    pub fn free_bytes(self) -> usize {
        let (header, config) = (self.header(), &self.space.config);
        let taken = (header.record_bytes.load(Relaxed) + header.code_bytes.load(Relaxed)) as usize;
        config.size.saturating_sub(config.strings_size + self.space.plan.records + taken)
    }
}
