//! Surviving a write to shared memory that this process has mapped read-only.
//!
//! The write faults, and the process gets a private copy of the pieces around it, at the same addresses. So the write
//! succeeds and no other process sees it. A private piece shows nobody else's changes either: until [`Shield::restore`],
//! its owner must read nothing there that it did not hold already.
//!
//! A write that the kernel makes, as in `read(2)`, raises no signal. The call fails with `EFAULT`.

use super::trap::FORBIDDEN_ACCESS;
use libc::{MAP_ANONYMOUS, MAP_FAILED, MAP_PRIVATE, MREMAP_FIXED, MREMAP_MAYMOVE, PROT_READ, PROT_WRITE};
use std::ops::Range;
use std::ptr;
use std::sync::atomic::{AtomicBool, AtomicPtr, AtomicUsize, Ordering::*};

/// A multiple of every small page size, and large enough that the process does not run out of mappings.
const PIECE: usize = 64 << 10;

/// The newest of the shields that have ever been raised.
static NEWEST: AtomicPtr<Shield> = AtomicPtr::new(ptr::null_mut());

/// The guard of one mapping. It is reused and never freed, so that a signal handler can always look at it.
pub struct Shield {
    start: AtomicUsize,
    len: AtomicUsize,
    /// For each piece that is private, where its shared memory is mapped meanwhile. Null for the others.
    set_aside: AtomicPtr<AtomicPtr<libc::c_void>>,
    has_private: AtomicBool,
    on_write: fn(usize) -> bool,
    is_taken: AtomicBool,
    older: AtomicPtr<Shield>,
}

fn shields() -> impl Iterator<Item = &'static Shield> {
    // SAFETY: null, or a shield that was leaked.
    let follow = |link: &AtomicPtr<Shield>| unsafe { link.load(Acquire).as_ref() };
    std::iter::successors(follow(&NEWEST), move |shield| follow(&shield.older))
}

fn claim(address: usize) -> bool {
    shields().any(|shield| shield.covers(&(address..address.saturating_add(1))) && (shield.on_write)(address))
}

impl Shield {
    /// Guards a mapping, from the next [`Self::stay_in_front`] on.
    ///
    /// `on_write` is always the same. It runs in the signal handler, with the address. If a shield of that thread's
    /// covers the address and [shares](Self::is_shared) it, it may call [`Self::make_private`]. False passes the fault on.
    ///
    /// # Safety
    /// The addresses must be those of a shared mapping in small or transparent huge pages, from the start of a page. It
    /// must last until [`Self::lower`], and no piece may be made private while another thread reads it.
    pub unsafe fn raise(addresses: Range<usize>, on_write: fn(usize) -> bool) -> &'static Self {
        let shield =
            shields().find(|shield| !shield.is_taken.swap(true, AcqRel)).unwrap_or_else(|| Self::add(on_write));
        // Zeroed by the system, so that the table takes no memory until it is used.
        let table = vec![0usize; addresses.len().div_ceil(PIECE)].into_boxed_slice();
        shield.set_aside.store(Box::into_raw(table).cast(), Relaxed);
        shield.has_private.store(false, Relaxed);
        shield.start.store(addresses.start, Relaxed);
        shield.len.store(addresses.len(), Release);
        shield
    }

    fn add(on_write: fn(usize) -> bool) -> &'static Self {
        let (start, len, set_aside, has_private, older) = Default::default();
        let shield: &Self =
            Box::leak(Box::new(Self { start, len, set_aside, has_private, on_write, is_taken: true.into(), older }));
        _ = NEWEST.fetch_update(AcqRel, Acquire, |older| {
            shield.older.store(older, Relaxed);
            Some(ptr::from_ref(shield).cast_mut())
        });
        shield
    }

    /// Once for each [`Self::raise`]. The shield may then become another mapping's.
    pub fn lower(&self) {
        self.restore();
        let count = self.len.swap(0, AcqRel).div_ceil(PIECE);
        let table = self.set_aside.swap(ptr::null_mut(), Relaxed);
        if !table.is_null() {
            // SAFETY: the box that `raise` made.
            drop(unsafe { Box::from_raw(ptr::slice_from_raw_parts_mut(table.cast::<usize>(), count)) });
        }
        self.is_taken.store(false, Release);
    }

    /// Installs the handler of all shields, or puts it back before one that has been installed since.
    pub fn stay_in_front() {
        FORBIDDEN_ACCESS.set(claim);
    }

    #[inline]
    fn addresses(&self) -> Range<usize> {
        let (len, start) = (self.len.load(Acquire), self.start.load(Relaxed));
        start..start + len
    }

    #[inline]
    pub fn covers(&self, part: &Range<usize>) -> bool {
        self.addresses().start <= part.start && part.end <= self.addresses().end
    }

    /// The addresses of the pieces that `part`, which it covers, touches.
    pub fn pieces_around(&self, part: &Range<usize>) -> Range<usize> {
        let Range { start, end } = self.addresses();
        part.start - (part.start - start) % PIECE..end.min(start + (part.end - start).next_multiple_of(PIECE))
    }

    fn pieces(
        &self,
        part: &Range<usize>,
    ) -> impl Iterator<Item = (*mut libc::c_void, usize, &AtomicPtr<libc::c_void>)> {
        assert!(self.covers(part), "addresses outside the shield");
        let (whole, table) = (self.addresses(), self.set_aside.load(Relaxed));
        self.pieces_around(part).step_by(PIECE).map(move |address| {
            // SAFETY: the table has a cell for each piece.
            let cell = unsafe { &*table.add((address - whole.start) / PIECE) };
            (ptr::with_exposed_provenance_mut(address), PIECE.min(whole.end - address), cell)
        })
    }

    /// Whether no piece at all is private.
    #[inline(always)]
    pub fn is_intact(&self) -> bool {
        !self.has_private.load(Relaxed)
    }

    /// Whether all of `part`, which it covers, still shows the shared memory.
    #[inline]
    pub fn is_shared(&self, part: &Range<usize>) -> bool {
        self.is_intact() || self.pieces(part).all(|(.., cell)| cell.load(Relaxed).is_null())
    }

    /// Makes the pieces that `part` touches writable copies. It makes system calls alone. False if one is refused.
    pub fn make_private(&self, part: &Range<usize>) -> bool {
        self.has_private.store(true, Relaxed);
        self.pieces(part).filter(|(.., cell)| cell.load(Relaxed).is_null()).all(|(piece, len, cell)| {
            // SAFETY: the piece is mapped. An old size of 0 maps it a second time, and the last call swaps the copy in
            // at once. Bytes that others are writing may be torn in the copy, but nobody here holds those.
            unsafe {
                let shared = libc::mremap(piece, 0, len, MREMAP_MAYMOVE);
                let copy = libc::mmap(ptr::null_mut(), len, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
                let is_done = shared != MAP_FAILED && copy != MAP_FAILED && {
                    libc::memcpy(copy, piece, len);
                    libc::mremap(copy, len, len, MREMAP_MAYMOVE | MREMAP_FIXED, piece) != MAP_FAILED
                };
                cell.store(if is_done { shared } else { ptr::null_mut() }, Relaxed);
                is_done
            }
        })
    }

    /// Drops the private copies, and what was written to them. A piece that the kernel will not move back stays private.
    #[inline]
    pub fn restore(&self) {
        if !self.is_intact() {
            self.move_back();
        }
    }

    #[cold]
    fn move_back(&self) {
        let mut is_any_left = false;
        for (piece, len, cell) in self.pieces(&self.addresses()).filter(|(.., cell)| !cell.load(Relaxed).is_null()) {
            // SAFETY: the mapping that `make_private` set aside goes back in place of the copy.
            match unsafe { libc::mremap(cell.load(Relaxed), len, len, MREMAP_MAYMOVE | MREMAP_FIXED, piece) } {
                MAP_FAILED => is_any_left = true,
                _ => cell.store(ptr::null_mut(), Relaxed),
            }
        }
        self.has_private.store(is_any_left, Relaxed);
    }
}
