//! Appending to a generation, under the space's one write lock.
//!
//! Code counts as taken only at [`Writer::commit`], so a copy that fails or dies half-way costs nothing and needs no
//! sizing pass. Strings and slots are committed one by one, because later scripts share them.

use super::generation::Generation;
use super::layout::{Full, PLACES, StringLink};
use super::space::CodeSpace;
use crate::fault;
use crate::os::huge::HUGE_PAGE;
use std::ptr::NonNull;
use std::sync::atomic::Ordering::*;
use std::time::{Duration, Instant};

/// Copying the largest scripts takes a few milliseconds. A holder that takes this long has been stopped.
const PATIENCE: Duration = Duration::from_millis(200);

/// It divides a huge page, and is a multiple of every small one.
const POPULATED_AT_ONCE: usize = 128 << 10;

pub(super) struct WriteLock<'s>(&'s CodeSpace);

impl<'s> WriteLock<'s> {
    pub fn try_take(space: &'s CodeSpace) -> Option<Self> {
        space.header().write_lock.try_lock().then(|| Self(space))
    }

    pub fn take(space: &'s CodeSpace) -> Option<Self> {
        Self::try_take(space).or_else(|| {
            let deadline = Instant::now() + PATIENCE;
            std::iter::repeat_with(Instant::now).take_while(|&now| now < deadline).find_map(|_| {
                std::thread::sleep(Duration::from_micros(20));
                Self::try_take(space)
            })
        })
    }
}

impl Drop for WriteLock<'_> {
    fn drop(&mut self) {
        self.0.header().write_lock.unlock();
    }
}

pub struct Writer<'s> {
    pub generation: Generation<'s>,
    /// Bytes of code allocated and not committed.
    pending: usize,
    free: usize,
    /// Bytes of strings that this writer has interned.
    pub(super) interned: usize,
    _lock: WriteLock<'s>,
}

impl<'s> Generation<'s> {
    /// `None` if the lock's holder seems to be stopped.
    pub fn writer(self) -> Option<Writer<'s>> {
        self.promote();
        let lock = WriteLock::take(self.space)?;
        self.space.set_writable(self.number as usize % PLACES, true);
        Some(Writer { generation: self, pending: 0, free: self.free_bytes(), interned: 0, _lock: lock })
    }

    /// Each time that the code has grown by a huge page: moves it, and the strings, into such pages.
    fn promote(self) {
        let (space, header) = (self.space, self.header());
        let filled = header.code_bytes.load(Relaxed) as usize / HUGE_PAGE;
        let before = header.promoted.fetch_max(filled as u32, Relaxed) as usize;
        if before < filled {
            let strings = space.plan.protected..space.plan.strings + header.string_bytes.load(Relaxed) as usize;
            let code = space.plan.code + before * HUGE_PAGE..space.plan.code + filled * HUGE_PAGE + 1;
            for part in [strings, code] {
                space.promoter.promote(&space.region, self.start + part.start..self.start + part.end);
            }
        }
    }
}

impl Writer<'_> {
    /// Room for code, aligned to 8 and holding anything.
    #[inline]
    pub fn allocate(&mut self, len: usize) -> Result<NonNull<u8>, Full> {
        let len = len.next_multiple_of(8);
        self.free = self.free.checked_sub(len).ok_or(Full::Memory)?;
        let Generation { space, start, .. } = self.generation;
        let offset = space.plan.code + self.generation.header().code_bytes.load(Relaxed) as usize + self.pending;
        self.pending += len;
        let [backed, wanted] = [offset, offset + len].map(|end| end.next_multiple_of(POPULATED_AT_ONCE));
        if wanted > backed {
            space.region.populate(start + backed, wanted - backed);
        }
        NonNull::new(self.generation.address(offset, len)).ok_or(Full::Memory)
    }

    /// Takes back the end of what was allocated last. `len` must be a multiple of 8.
    pub fn give_back(&mut self, len: usize) {
        (self.pending, self.free) = (self.pending - len, self.free + len);
    }

    /// The size of the code allocated since the last commit.
    pub fn pending(&self) -> usize {
        self.pending
    }

    /// Keeps the code allocated so far, and returns its size.
    pub fn commit(&mut self) -> usize {
        self.generation.header().code_bytes.fetch_add(self.pending as u64, Release);
        fault::point();
        std::mem::take(&mut self.pending)
    }

    /// Forgets the code allocated since the last commit.
    pub fn roll_back(&mut self) {
        self.free += std::mem::take(&mut self.pending);
    }

    /// Zeroed room that stays writable.
    pub(super) fn allocate_record(&mut self, len: usize) -> Result<usize, Full> {
        let (len, plan) = (len.next_multiple_of(8), &self.generation.space.plan);
        let taken = &self.generation.header().record_bytes;
        let offset = plan.records + taken.load(Relaxed) as usize;
        self.free = self.free.checked_sub(len).filter(|_| offset + len <= plan.protected).ok_or(Full::Memory)?;
        taken.fetch_add(len as u64, Release);
        Ok(offset)
    }

    /// The index of a new per-request pointer.
    pub fn new_slot(&mut self) -> Result<u32, Full> {
        let next = |slots: u32| (slots < self.generation.most_slots()).then(|| slots + 1);
        self.generation.header().slots.fetch_update(Release, Relaxed, next).map_err(|_| Full::Memory)
    }

    /// Adds an interned string of `len` bytes, which `fill` writes before anybody can find it.
    pub fn intern(&mut self, hash: u64, len: usize, fill: impl FnOnce(*mut u8)) -> Result<*mut u8, Full> {
        let (generation, size) = (self.generation, (size_of::<StringLink>() + len).next_multiple_of(8));
        let (header, plan) = (generation.header(), &generation.space.plan);
        let offset = plan.strings + header.string_bytes.load(Relaxed) as usize;
        if offset + size > plan.protected + generation.space.config.strings_size {
            return Err(Full::Strings);
        }
        header.string_bytes.fetch_add(size as u64, Release);
        header.strings.fetch_add(1, Relaxed);
        self.interned += size;
        let (link, bucket) = (generation.at::<StringLink>(offset), generation.string_bucket(hash));
        let string = generation.address(offset + size_of::<StringLink>(), len);
        fill(string);
        link.hash.store(hash as u32, Relaxed);
        link.next.store(bucket.load(Relaxed), Relaxed);
        fault::point();
        bucket.store((offset - plan.protected) as u32, Release);
        fault::point();
        Ok(string)
    }
}

impl Drop for Writer<'_> {
    fn drop(&mut self) {
        self.generation.space.set_writable(self.generation.number as usize % PLACES, false);
    }
}
