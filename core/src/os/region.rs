//! A mapping shared with forked children, and bounds-checked views of it.

use std::os::unix::fs::MetadataExt;
use std::sync::atomic::{AtomicI64, AtomicU8, AtomicU16, AtomicU32, AtomicU64};
use std::{fs::File, io, os::fd::AsRawFd, ptr, ptr::NonNull, slice};

/// Also a multiple of every small page size.
pub const HUGE_PAGE: usize = 2 << 20;

/// What may lie in shared memory.
///
/// # Safety
/// Every bit pattern must be a valid value, and every field must be written only through atomics.
pub unsafe trait Shared: Sync {}

/// Declares a `repr(C)` struct of [`Shared`] fields, which makes it `Shared` too.
#[macro_export]
macro_rules! shared_struct {
    ($(#[$meta:meta])* $vis:vis struct $name:ident { $($(#[$doc:meta])* $fvis:vis $field:ident: $ty:ty,)* }) => {
        $(#[$meta])*
        #[repr(C)]
        $vis struct $name { $($(#[$doc])* $fvis $field: $ty,)* }
        // SAFETY: the bounds make every field `Shared`, and padding is never read.
        unsafe impl $crate::Shared for $name where $($ty: $crate::Shared,)* {}
    };
}

macro_rules! atomics_are_shared {
    ($($ty:ty),*) => {$(
        // SAFETY: an atomic integer, or a transparent wrapper of one.
        unsafe impl Shared for $ty {}
    )*};
}
atomics_are_shared!(AtomicU8, AtomicU16, AtomicU32, AtomicU64, AtomicI64);
atomics_are_shared!(crate::protocol::Version, crate::protocol::Pin);

// SAFETY: an array has no bytes but its elements'.
unsafe impl<T: Shared, const N: usize> Shared for [T; N] {}

/// Where a segment's memory comes from.
pub enum Backing {
    Anonymous,
    /// The system's pool of pages of this size, a power of two.
    HugePages(usize),
    /// An empty file that nothing else uses.
    File(File),
}

pub struct Region {
    base: NonNull<u8>,
    len: usize,
    is_private: bool,
}

// SAFETY: the safe methods hand out only `Shared` types.
unsafe impl Send for Region {}
// SAFETY: as above.
unsafe impl Sync for Region {}

fn mapped(address: *mut libc::c_void, len: usize) -> io::Result<Region> {
    match NonNull::new(address.cast()) {
        Some(base) if address != libc::MAP_FAILED => Ok(Region { base, len, is_private: false }),
        _ => Err(io::Error::last_os_error()),
    }
}

impl Region {
    /// Zeroed memory that the system has promised to back.
    pub fn reserved(len: usize, backing: &Backing) -> io::Result<Self> {
        match backing {
            Backing::Anonymous => Self::map(len, libc::MAP_ANONYMOUS, -1),
            &Backing::HugePages(size) => {
                let flags = libc::MAP_ANONYMOUS | libc::MAP_HUGETLB | (size.ilog2() as i32) << libc::MAP_HUGE_SHIFT;
                Self::map(len.next_multiple_of(size), flags, -1)
            }
            Backing::File(file) => Self::of_file(file, len, 0),
        }
    }

    /// The first `len` bytes of a file, at `address` if that is not 0 and is free. Its blocks are taken now, so that none can be
    /// missing later, which would be a SIGBUS.
    pub fn of_file(file: &File, len: usize, address: usize) -> io::Result<Self> {
        if (file.metadata()?.blocks() as usize) < len.div_ceil(512) {
            nix::fcntl::posix_fallocate(file, 0, len as i64)?;
        }
        let address = if address == 0 { Self::aligned_room(len)? } else { address };
        Self::map_at(address, len, 0, file.as_raw_fd())
    }

    /// Zeroed address space, of which only a part will be in use at any time.
    pub fn sparse(len: usize) -> io::Result<Self> {
        Self::map(len, libc::MAP_ANONYMOUS | libc::MAP_NORESERVE, -1)
    }

    /// As [`Self::sparse`], but a forked child gets a copy. Such memory is much cheaper to touch for the first time.
    pub fn private(len: usize) -> io::Result<Self> {
        let (address, access) = (Self::aligned_room(len)?, libc::PROT_READ | libc::PROT_WRITE);
        let flags = libc::MAP_PRIVATE | libc::MAP_ANONYMOUS | libc::MAP_NORESERVE;
        // SAFETY: the address is only a hint, so the new mapping disturbs nothing.
        let mut region =
            mapped(unsafe { libc::mmap(ptr::without_provenance_mut(address), len, access, flags, -1, 0) }, len)?;
        region.is_private = true;
        Ok(region)
    }

    /// Asks that what has not been touched of a range of whole pages come in huge ones.
    pub fn prefer_huge_pages(&self, offset: usize, len: usize) {
        // SAFETY: advice on our own mapping.
        unsafe { libc::madvise(self.range(offset, len).cast(), len, libc::MADV_HUGEPAGE) };
    }

    /// Gives a range of whole pages its memory now, in one step instead of a fault for each. Linux 5.14 can.
    pub fn populate(&self, offset: usize, len: usize) {
        // SAFETY: advice on our own mapping, whose bytes stay as they are.
        unsafe { libc::madvise(self.range(offset, len).cast(), len, libc::MADV_POPULATE_WRITE) };
    }

    fn map(len: usize, flags: i32, file: i32) -> io::Result<Self> {
        Self::map_at(Self::aligned_room(len)?, len, flags, file)
    }

    /// Huge pages need an aligned address. This finds one that is free, and stays so while there is only one thread.
    fn aligned_room(len: usize) -> io::Result<usize> {
        let (room, unbacked) = (len + HUGE_PAGE, libc::MAP_PRIVATE | libc::MAP_ANONYMOUS);
        // SAFETY: a new mapping, which is gone again at the end of the statement.
        let free = mapped(unsafe { libc::mmap(ptr::null_mut(), room, libc::PROT_NONE, unbacked, -1, 0) }, room)?.base();
        Ok(free.addr().next_multiple_of(HUGE_PAGE))
    }

    fn map_at(address: usize, len: usize, flags: i32, file: i32) -> io::Result<Self> {
        let (access, flags) = (libc::PROT_READ | libc::PROT_WRITE, libc::MAP_SHARED | flags);
        // SAFETY: the address is only a hint, so the new mapping disturbs nothing.
        let region =
            mapped(unsafe { libc::mmap(ptr::without_provenance_mut(address), len, access, flags, file, 0) }, len)?;
        region.prefer_huge_pages(0, len);
        Ok(region)
    }

    pub fn len(&self) -> usize {
        self.len
    }

    pub fn omit_from_core_dumps(&self) {
        // SAFETY: advice on our own mapping.
        unsafe { libc::madvise(self.base().cast(), self.len, libc::MADV_DONTDUMP) };
    }

    /// The same memory at a second address, where a write faults. Only its address is of use.
    pub fn read_only_alias(&self) -> io::Result<Self> {
        // Aligned as this one is, so that it shares its huge pages.
        let alias =
            Self::map_at(Self::aligned_room(self.len)?, self.len, libc::MAP_ANONYMOUS | libc::MAP_NORESERVE, -1)?;
        let flags = libc::MREMAP_MAYMOVE | libc::MREMAP_FIXED;
        // SAFETY: an old size of 0 duplicates a shared mapping and leaves the original. It replaces one of our own.
        if unsafe { libc::mremap(self.base().cast(), 0, self.len, flags, alias.base()) } == libc::MAP_FAILED {
            return Err(io::Error::last_os_error());
        }
        alias.set_writable(0, self.len, false);
        Ok(alias)
    }

    /// Allows or forbids this process's writes to whole pages.
    pub fn set_writable(&self, offset: usize, len: usize, writable: bool) {
        let access = libc::PROT_READ | if writable { libc::PROT_WRITE } else { 0 };
        // SAFETY: the range is ours, and stays readable. A write that is now forbidden ends the process cleanly.
        unsafe { libc::mprotect(self.range(offset, len).cast(), len, access) };
    }

    /// Gives whole pages back to the system. They read as zeros afterwards, in every process.
    ///
    /// # Safety
    /// Nobody may hold plain (not `Shared`) references into the range.
    pub unsafe fn discard(&self, offset: usize, len: usize) {
        let (start, advice) =
            (self.range(offset, len), if self.is_private { libc::MADV_DONTNEED } else { libc::MADV_REMOVE });
        // SAFETY: the range is ours and unused. Where the kernel refuses, zeroing keeps the promise.
        unsafe {
            if libc::madvise(start.cast(), len, advice) != 0 {
                start.write_bytes(0, len);
            }
        }
    }

    #[inline]
    pub fn base(&self) -> *mut u8 {
        self.base.as_ptr()
    }

    #[inline(always)]
    pub fn range(&self, offset: usize, len: usize) -> *mut u8 {
        assert!(offset.checked_add(len).is_some_and(|end| end <= self.len), "offset outside the segment");
        self.base().wrapping_add(offset)
    }

    #[inline(always)]
    pub fn at<T: Shared>(&self, offset: usize) -> &T {
        &self.slice(offset, 1)[0]
    }

    #[inline(always)]
    pub fn slice<T: Shared>(&self, offset: usize, count: usize) -> &[T] {
        assert!(offset.is_multiple_of(align_of::<T>()), "misaligned offset");
        let start = self.range(offset, count * size_of::<T>());
        // SAFETY: in bounds, aligned (the base is a page), and any bytes are a valid `Shared` value.
        unsafe { slice::from_raw_parts(start.cast(), count) }
    }

    /// Starts loading a cache line. Any offset is harmless.
    #[inline(always)]
    pub fn prefetch(&self, offset: usize) {
        super::prefetch::prefetch(self.base().addr().wrapping_add(offset));
    }

    #[inline(always)]
    pub fn prefetch_item<T>(&self, item: &T) {
        (0..size_of::<T>()).step_by(64).for_each(|line| self.prefetch(self.offset_of(item) + line));
    }

    #[inline]
    pub fn offset_of<T>(&self, item: &T) -> usize {
        ptr::from_ref(item).addr() - self.base().addr()
    }

    /// # Safety
    /// No process may write the range while the slice is in use.
    #[inline]
    pub unsafe fn bytes(&self, offset: usize, len: usize) -> &[u8] {
        // SAFETY: in bounds, and unchanging by the caller's promise.
        unsafe { slice::from_raw_parts(self.range(offset, len), len) }
    }

    /// # Safety
    /// The caller must be the range's only user while the slice is in use.
    #[inline]
    #[expect(clippy::mut_from_ref, reason = "ownership of a block is not visible to the compiler")]
    pub unsafe fn bytes_mut(&self, offset: usize, len: usize) -> &mut [u8] {
        // SAFETY: in bounds, and exclusive by the caller's promise.
        unsafe { slice::from_raw_parts_mut(self.range(offset, len), len) }
    }
}

impl Drop for Region {
    fn drop(&mut self) {
        // SAFETY: every view borrows `self`, so none is left.
        unsafe { libc::munmap(self.base().cast(), self.len) };
    }
}
