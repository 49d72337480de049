//! From names to scripts. A script has a key for its real path, and may have more for the ways it was included.
//!
//! The same name has a separate key for each variant: each user, root and compile-time configuration.

use super::generation::Generation;
use super::layout::{GenerationHeader, Key, Script};
use std::hash::{BuildHasher, Hasher};
use std::sync::atomic::{AtomicU32, AtomicU64, Ordering::*};

/// Where a name leads.
#[derive(Clone, Copy)]
pub struct Found<'s> {
    pub key: &'s Key,
    pub script: &'s Script,
    /// What the caller noted of the way from the name to the script. Mostly nothing.
    pub route: &'s [u8],
    /// What [`Key::target`] was.
    pub target: u64,
}

impl<'s> Generation<'s> {
    #[inline(always)]
    pub(super) fn bucket(self, name: &[u8]) -> (u32, &'s AtomicU32) {
        let mut hasher = self.space.hasher.build_hasher();
        hasher.write(name);
        let hash = hasher.finish() as u32;
        (hash, self.bucket_at(hash as usize & (self.space.plan.key_buckets - 1)))
    }

    #[inline]
    fn bucket_at(self, bucket: usize) -> &'s AtomicU32 {
        self.at(size_of::<GenerationHeader>() + bucket * size_of::<AtomicU32>())
    }

    #[inline]
    fn chain(self, bucket: &AtomicU32) -> impl Iterator<Item = &'s Key> + use<'s> {
        std::iter::successors(self.record_in(bucket), move |key: &&Key| self.record_in(&key.next))
    }

    #[inline]
    fn bytes_after<T>(self, record: &'s T, len: usize) -> &'s [u8] {
        let region = &self.space.region;
        // SAFETY: they are written before their record is published, and stay while the generation is pinned.
        unsafe { region.bytes(region.offset_of(record) + size_of::<T>(), len) }
    }

    #[inline]
    pub(super) fn name_of(self, key: &'s Key) -> &'s [u8] {
        self.bytes_after(key, key.len.load(Relaxed) as usize)
    }

    #[inline]
    pub(super) fn keys_named(self, name: &[u8]) -> impl Iterator<Item = &'s Key> {
        let (hash, bucket) = self.bucket(name);
        self.chain(bucket)
            .filter(move |key| key.hash.load(Relaxed) == hash && crate::same_bytes(self.name_of(key), name))
    }

    #[inline]
    pub(super) fn key(self, name: &[u8], variant: u64) -> Option<&'s Key> {
        self.keys_named(name).find(|key| key.variant.load(Relaxed) == variant && key.era.load(Relaxed) == self.era)
    }

    #[inline]
    pub(super) fn key_of(self, script: &Script) -> Option<&'s Key> {
        self.record_in(&script.key)
    }

    #[inline]
    pub(super) fn route_at(self, offset: u32) -> &'s [u8] {
        self.record_at(offset).map_or(&[], |len: &AtomicU64| self.bytes_after(len, len.load(Relaxed) as usize))
    }

    #[inline]
    pub(super) fn follow(self, key: &'s Key) -> Option<Found<'s>> {
        let target = key.target();
        let route = self.route_at((target >> 32) as u32);
        Some(Found { key, script: self.record_at(target as u32)?, route, target })
    }

    /// The valid script that `name` leads to.
    #[inline]
    pub fn find(self, name: &[u8], variant: u64) -> Option<Found<'s>> {
        self.follow(self.key(name, variant)?).filter(|found| found.script.is_valid())
    }

    /// The valid scripts that `name` leads to in any variant and any era.
    pub fn find_all(self, name: &[u8]) -> impl Iterator<Item = &'s Script> {
        self.keys_named(name).filter_map(move |key| Some(self.follow(key)?.script)).filter(|script| script.is_valid())
    }

    /// Every name, with the script that it leads to.
    pub fn names(self) -> impl Iterator<Item = (&'s [u8], &'s Script)> {
        let keys = (0..self.space.plan.key_buckets).flat_map(move |bucket| self.chain(self.bucket_at(bucket)));
        keys.filter_map(move |key| Some((self.name_of(key), self.follow(key)?.script)))
    }

    #[inline]
    pub fn path_of(self, script: &Script) -> &'s [u8] {
        self.key_of(script).map_or(&[], |key| self.name_of(key))
    }

    /// Whether a script is valid, and of this era.
    pub fn is_alive(self, script: &Script) -> bool {
        script.is_valid() && self.key_of(script).is_some_and(|key| key.era.load(Relaxed) == self.era)
    }

    pub fn has_room_for_a_key(self) -> bool {
        (self.header().keys.load(Relaxed) as usize) < self.space.config.max_keys && self.fullness().is_none()
    }
}
