//! Moving memory that is in use into transparent huge pages.
//!
//! Lookups over many keys are bound by TLB misses, and each worker takes a fault for every page that it touches. Linux
//! leaves shared memory in small pages by default, whatever the advice, but since 6.1 it collapses a range on request.

pub use super::region::HUGE_PAGE;
use super::region::Region;
use nix::errno::Errno;
use std::ops::Range;
use std::ptr;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicU8, Ordering::Relaxed};
use std::time::{Duration, Instant};

/// A page that takes longer had to wait for the kernel to compact memory, or for a busy processor.
const PATIENCE: Duration = Duration::from_millis(5);
/// How often a process puts up with that. On a busy machine a few waits are chance.
const TRIES: u8 = 8;

/// Whether the administrator lets a program ask for huge pages, and wait for them.
pub fn allows_huge_pages() -> bool {
    static IS_ALLOWED: OnceLock<bool> = OnceLock::new();
    let choice = |name| std::fs::read_to_string(format!("/sys/kernel/mm/transparent_hugepage/{name}"));
    *IS_ALLOWED.get_or_init(|| {
        choice("enabled").is_ok_and(|enabled| choice("defrag").is_ok_and(|defrag| is_allowed(&enabled, &defrag)))
    })
}

fn is_allowed(enabled: &str, defrag: &str) -> bool {
    !enabled.contains("[never]") && !defrag.contains("[never]") && !defrag.contains("[defer]")
}

/// Asks for huge pages until this process is refused one, or keeps having to wait for one. It counts the tries left.
pub struct Promoter(AtomicU8);

impl Promoter {
    pub fn new(is_wanted: bool) -> Self {
        Self(AtomicU8::new(if is_wanted { TRIES } else { 0 }))
    }

    /// Every huge page that `range` touches, none of which may be wholly unused. No lock should be held: each takes a
    /// few hundred microseconds.
    #[cold]
    pub fn promote(&self, region: &Region, range: Range<usize>) {
        let last = range.end.div_ceil(HUGE_PAGE).min(region.len() / HUGE_PAGE);
        (range.start / HUGE_PAGE..last).for_each(|page| self.ask(region.base().addr() + page * HUGE_PAGE));
    }

    /// One aligned huge page of this process's own memory, if that takes no more than `spare` further bytes. It returns
    /// how many it may have taken.
    #[cold]
    pub fn promote_private(&self, address: usize, spare: usize) -> usize {
        let untouched = untouched_bytes(address).filter(|&bytes| bytes <= spare);
        untouched.inspect(|_| self.ask(address)).unwrap_or(0)
    }

    fn ask(&self, address: usize) {
        if self.0.load(Relaxed) == 0 {
            return;
        }
        let started = Instant::now();
        // It would block if another process was at work on one of its small pages.
        let is_refused = collapse(address).is_err_and(|cause| cause != Errno::EAGAIN);
        let left = match started.elapsed() {
            waited if is_refused || waited >= 10 * PATIENCE => 0,
            waited if waited >= PATIENCE => self.0.load(Relaxed).saturating_sub(1),
            _ => self.0.load(Relaxed),
        };
        self.0.store(left, Relaxed);
    }
}

fn collapse(address: usize) -> nix::Result<()> {
    // The libc crate has it for glibc alone.
    const MADV_COLLAPSE: i32 = 25;
    // SAFETY: this advice changes no contents, and is refused for what is not mapped.
    Errno::result(unsafe { libc::madvise(ptr::without_provenance_mut(address), HUGE_PAGE, MADV_COLLAPSE) }).map(drop)
}

/// `None` where small pages have another size, and so huge ones too.
fn untouched_bytes(address: usize) -> Option<usize> {
    const SMALL_PAGE: usize = 4096;
    let mut resident = [0u8; HUGE_PAGE / SMALL_PAGE];
    // SAFETY: the list has a byte for each page, and nothing at the address is read.
    let is_known = unsafe {
        libc::sysconf(libc::_SC_PAGESIZE) == SMALL_PAGE as _
            && libc::mincore(ptr::without_provenance_mut(address), HUGE_PAGE, resident.as_mut_ptr()) == 0
    };
    is_known.then(|| resident.iter().filter(|&&page| page & 1 == 0).count() * SMALL_PAGE)
}

#[cfg(test)]
mod tests {
    use super::is_allowed;

    #[test]
    fn the_administrators_choice_is_respected() {
        let defrag = "always defer defer+madvise [madvise] never";
        assert!(is_allowed("always [madvise] never", defrag));
        assert!(is_allowed("[always] madvise never", "always defer [defer+madvise] madvise never"));
        assert!(!is_allowed("always madvise [never]", defrag));
        assert!(!is_allowed("[always] madvise never", "always [defer] defer+madvise madvise never"));
        assert!(!is_allowed("[always] madvise never", "always defer defer+madvise madvise [never]"));
    }
}
