//! Moving memory that is in use into transparent huge pages.
//!
//! Lookups over many keys are bound by TLB misses, and each worker takes a fault for every page that it touches. Linux
//! leaves shared memory in small pages by default, whatever the advice, but since 6.1 it collapses a range on request.

pub use super::region::HUGE_PAGE;
use super::region::Region;
use std::ops::Range;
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
        for page in (range.start / HUGE_PAGE..last).take_while(|_| self.0.load(Relaxed) > 0) {
            let started = Instant::now();
            let is_refused = region.collapse(page * HUGE_PAGE, HUGE_PAGE).is_err_and(|error| {
                // Another process was at work on one of its small pages.
                error.kind() != std::io::ErrorKind::WouldBlock
            });
            let left = match started.elapsed() {
                waited if is_refused || waited >= 10 * PATIENCE => 0,
                waited if waited >= PATIENCE => self.0.load(Relaxed) - 1,
                _ => self.0.load(Relaxed),
            };
            self.0.store(left, Relaxed);
        }
    }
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
