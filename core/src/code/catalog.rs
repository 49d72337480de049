//! From names to scripts. A script has a key for its real path, and may have more for the ways it was included.
//!
//! The same name has a separate key for each variant: each user, root and compile-time configuration.

use super::ahead::{Ahead, lines_of};
use super::generation::{Generation, GenerationHeader};
use super::writer::{Full, Writer};
use crate::{fault, shared_struct};
use std::hash::{BuildHasher, Hasher};
use std::ptr::NonNull;
use std::sync::atomic::{AtomicU32, AtomicU64, Ordering::*};

shared_struct! {
    /// The name's bytes follow it.
    pub struct Key {
        next: AtomicU32,
        hash: AtomicU32,
        len: AtomicU32,
        script: AtomicU32,
        variant: AtomicU64,
        /// When the name was last found to lead to an unchanged file.
        pub checked: AtomicU32,
        /// The [`Epoch`](super::Epoch) of that check, if every step of the name was being watched by then. Otherwise 0.
        pub watched: AtomicU64,
    }
}

shared_struct! {
    pub struct Script {
        pub(super) older: AtomicU32,
        /// The key of its real path.
        key: AtomicU32,
        invalid: AtomicU32,
        /// Not 0 if an earlier generation dropped this very script while it was valid.
        pub(super) reloaded: AtomicU32,
        code: AtomicU64,
        size: AtomicU64,
        /// A digest of the file's identity, size and times.
        pub stamp: AtomicU64,
        pub hits: AtomicU64,
        pub last_used: AtomicU32,
        pub created: AtomicU32,
        /// A digest of the source, while the stamp alone cannot be trusted. Otherwise 0.
        pub source: AtomicU64,
        /// A digest of the last access restriction that was found to allow the file.
        pub allowed_under: AtomicU64,
        pub(super) ahead: Ahead,
        description: [AtomicU64; 5],
    }
}

impl Script {
    #[inline]
    pub fn is_valid(&self) -> bool {
        self.invalid.load(Acquire) == 0
    }

    pub fn invalidate(&self) {
        self.invalid.store(1, SeqCst);
    }

    /// `None` records that the file cannot be cached as it is.
    #[inline]
    pub fn code(&self) -> Option<NonNull<u8>> {
        NonNull::new(std::ptr::with_exposed_provenance_mut(self.code.load(Relaxed) as usize))
    }

    pub fn description(&self) -> Description {
        let [device, inode, modified, high, low] = self.description.each_ref().map(|word| word.load(Relaxed));
        Description { device, inode, modified: modified as i64, md5: u128::from(high) << 64 | u128::from(low) }
    }

    pub fn size(&self) -> usize {
        self.size.load(Relaxed) as usize
    }

    /// Workers that race here may lose a count, which is cheaper than a locked instruction.
    #[inline]
    pub fn note_hit(&self, now: u32) {
        self.hits.store(self.hits.load(Relaxed) + 1, Relaxed);
        self.last_used.store(now, Relaxed);
    }
}

/// What listings show of a script's file.
#[derive(Clone, Copy, Default)]
pub struct Description {
    pub device: u64,
    pub inode: u64,
    pub modified: i64,
    /// 0 if it was not asked for.
    pub md5: u128,
}

pub struct NewScript<'n> {
    pub path: &'n [u8],
    pub variant: u64,
    pub code: Option<NonNull<u8>>,
    pub stamp: u64,
    pub description: Description,
    pub source: u64,
    pub now: u32,
}

impl<'s> Generation<'s> {
    #[inline(always)]
    fn bucket(self, name: &[u8]) -> (u32, &'s AtomicU32) {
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
    fn key_at(self, cell: &AtomicU32) -> Option<&'s Key> {
        Some(cell.load(Acquire)).filter(|&offset| offset != 0).map(|offset| self.at(offset as usize))
    }

    #[inline]
    fn name_of(self, key: &'s Key) -> &'s [u8] {
        let region = &self.space.region;
        // SAFETY: a name is written before its key is published, and stays while the generation is pinned.
        unsafe { region.bytes(region.offset_of(key) + size_of::<Key>(), key.len.load(Relaxed) as usize) }
    }

    #[inline]
    fn keys_named(self, name: &[u8]) -> impl Iterator<Item = &'s Key> {
        let (hash, bucket) = self.bucket(name);
        std::iter::successors(self.key_at(bucket), move |key| self.key_at(&key.next))
            .filter(move |key| key.hash.load(Relaxed) == hash && crate::same_bytes(self.name_of(key), name))
    }

    #[inline]
    fn key(self, name: &[u8], variant: u64) -> Option<&'s Key> {
        self.keys_named(name).find(|key| key.variant.load(Relaxed) == variant)
    }

    /// The valid script that `name` leads to.
    #[inline]
    pub fn find(self, name: &[u8], variant: u64) -> Option<(&'s Key, &'s Script)> {
        let key = self.key(name, variant)?;
        Some((key, self.script_at(&key.script).filter(|script| script.is_valid())?))
    }

    /// The valid scripts that `name` leads to in any variant.
    pub fn find_all(self, name: &[u8]) -> impl Iterator<Item = &'s Script> {
        self.keys_named(name).filter_map(move |key| self.script_at(&key.script)).filter(|script| script.is_valid())
    }

    /// Every name, with the script that it leads to.
    pub fn names(self) -> impl Iterator<Item = (&'s [u8], &'s Script)> {
        let buckets = (0..self.space.plan.key_buckets).map(move |bucket| self.bucket_at(bucket));
        let keys = buckets
            .flat_map(move |bucket| std::iter::successors(self.key_at(bucket), move |key| self.key_at(&key.next)));
        keys.filter_map(move |key| Some((self.name_of(key), self.script_at(&key.script)?)))
    }

    #[inline]
    pub fn path_of(self, script: &Script) -> &'s [u8] {
        self.key_at(&script.key).map_or(&[], |key| self.name_of(key))
    }

    /// The cache lines that finding a script by its path reads.
    pub(super) fn lines_to(self, script: &Script) -> impl Iterator<Item = usize> {
        self.key_at(&script.key).into_iter().flat_map(move |key| {
            let name = self.name_of(key);
            lines_of(self.bucket(name).1).chain(lines_of(&key.next)).chain(lines_of(name))
        })
    }

    /// What tells this script from any other, across generations.
    pub(super) fn fingerprint(self, script: &Script) -> u64 {
        let variant = self.key_at(&script.key).map(|key| key.variant.load(Relaxed));
        self.space.hasher.hash_one((self.path_of(script), variant, script.stamp.load(Relaxed)))
    }
}

impl<'s> Writer<'s> {
    fn offset_of<T>(&self, record: &T) -> u32 {
        (std::ptr::from_ref(record).addr() - self.generation.address(0, 0).addr()) as u32
    }

    /// The key of a name. A new one leads nowhere yet.
    fn provide_key(&mut self, name: &[u8], variant: u64) -> Result<&'s Key, Full> {
        let generation = self.generation;
        if let Some(key) = generation.key(name, variant) {
            return Ok(key);
        }
        if generation.header().keys.load(Relaxed) as usize >= generation.space.config.max_keys {
            return Err(Full::Keys);
        }
        let offset = self.allocate_record(size_of::<Key>() + name.len())?;
        let (key, (hash, bucket)) = (generation.at::<Key>(offset), generation.bucket(name));
        // SAFETY: the bytes were just allocated, and nobody can reach them yet.
        unsafe { generation.address(offset + size_of::<Key>(), name.len()).copy_from(name.as_ptr(), name.len()) };
        key.hash.store(hash, Relaxed);
        key.len.store(name.len() as u32, Relaxed);
        key.variant.store(variant, Relaxed);
        key.next.store(bucket.load(Relaxed), Relaxed);
        generation.header().keys.fetch_add(1, Relaxed);
        fault::point();
        bucket.store(offset as u32, Release);
        fault::point();
        Ok(key)
    }

    /// Makes another name lead to a script.
    pub fn alias(&mut self, name: &[u8], variant: u64, script: &Script, now: u32) -> Result<(), Full> {
        let key = self.provide_key(name, variant)?;
        key.checked.store(now, Relaxed);
        key.watched.store(0, Relaxed);
        key.script.store(self.offset_of(script), Release);
        Ok(())
    }

    /// Commits the code written so far as a script, in place of any that its path led to.
    pub fn publish(&mut self, new: NewScript) -> Result<&'s Script, Full> {
        let generation = self.generation;
        let key = self.provide_key(new.path, new.variant)?;
        let script: &Script = generation.at(self.allocate_record(size_of::<Script>())?);
        script.key.store(self.offset_of(key), Relaxed);
        script.code.store(new.code.map_or(0, |code| code.as_ptr().expose_provenance() as u64), Relaxed);
        script.size.store(self.commit() as u64, Relaxed);
        script.stamp.store(new.stamp, Relaxed);
        let Description { device, inode, modified, md5 } = new.description;
        let words = [device, inode, modified as u64, (md5 >> 64) as u64, md5 as u64];
        script.description.iter().zip(words).for_each(|(cell, word)| cell.store(word, Relaxed));
        script.created.store(new.now, Relaxed);
        script.source.store(new.source, Relaxed);
        script.last_used.store(new.now, Relaxed);
        script.reloaded.store(generation.space.remembers(generation.fingerprint(script)).into(), Relaxed);
        script.older.store(generation.header().last_script.load(Relaxed), Relaxed);
        if let Some(old) = generation.script_at(&key.script).filter(|old| generation.path_of(old) == new.path) {
            old.invalidate();
        }
        fault::point();
        generation.header().last_script.store(self.offset_of(script), Release);
        fault::point();
        self.alias(new.path, new.variant, script, new.now).map(|()| script)
    }
}
