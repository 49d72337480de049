//! Moving memory that is in use into transparent huge pages.
//!
//! Lookups over many keys are bound by TLB misses, and each worker takes a fault for every page that it touches. Linux
//! leaves shared memory in small pages by default, whatever the advice, but since 6.1 it collapses a range on request.

pub use super::region::HUGE_PAGE;
use super::region::Region;
use std::ops::Range;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::{Duration, Instant};

/// A page that takes longer had to wait for the kernel to compact memory.
const PATIENCE: Duration = Duration::from_millis(5);

/// Whether the administrator lets a program ask for huge pages, and wait for them.
pub fn allows_huge_pages() -> bool {
    let choice = |name| std::fs::read_to_string(format!("/sys/kernel/mm/transparent_hugepage/{name}"));
    choice("enabled").is_ok_and(|enabled| choice("defrag").is_ok_and(|defrag| is_allowed(&enabled, &defrag)))
}

fn is_allowed(enabled: &str, defrag: &str) -> bool {
    !enabled.contains("[never]") && !defrag.contains("[never]") && !defrag.contains("[defer]")
}

/// Asks for huge pages until this process is refused one, or has to wait for one.
pub struct Promoter(AtomicBool);

impl Promoter {
    pub fn new(is_wanted: bool) -> Self {
        Self(AtomicBool::new(is_wanted))
    }

    /// Every huge page that `range` touches, none of which may be wholly unused. No lock should be held: each takes a
    /// few hundred microseconds.
    #[cold]
    pub fn promote(&self, region: &Region, range: Range<usize>) {
        let pages = range.start / HUGE_PAGE..range.end.div_ceil(HUGE_PAGE).min(region.len() / HUGE_PAGE);
        for page in pages.take_while(|_| self.0.load(Relaxed)) {
            let started = Instant::now();
            let is_refused = region.collapse(page * HUGE_PAGE, HUGE_PAGE).is_err_and(|error| {
                // Another process was at work on one of its small pages.
                error.kind() != std::io::ErrorKind::WouldBlock
            });
            self.0.store(!is_refused && started.elapsed() < PATIENCE, Relaxed);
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
