//! The part of PHP's heap that stays mapped between requests, in huge pages.
//!
//! A request reads all over its heap, and so misses the TLB often. Only chunks that are in memory almost whole are
//! moved, so a worker hardly grows.

use crate::settings::HUGE_PAGES;
use crate::zend::{Local, LocalCell, heap};
use hearth_core::Promoter;

/// How much a worker may grow by, in its whole life, unless the rest of the warm start has taken this much already.
const SPARE_BYTES: usize = 256 << 10;
const PLENTY: u64 = 1 << 20;
/// The first request after which a worker looks. It then waits four times as long each time, up to the longest pause.
const FIRST: u64 = 16;
const LONGEST_PAUSE: u64 = 4096;
/// Each takes a few hundred microseconds to move.
const MOST_CHUNKS: usize = 8;

struct Worker {
    promoter: Promoter,
    requests: u64,
    next: u64,
    spare: usize,
}

static IS_WANTED: LocalCell<bool> = LocalCell::new(false);
static WORKER: Local<Option<Worker>> = Local::new(None);

/// For start-up.
pub fn start() {
    IS_WANTED.set(HUGE_PAGES.is_on() && hearth_core::allows_huge_pages());
}

/// For before the heap is emptied. `taken` gives the bytes of the rest.
pub fn end_request(taken: impl FnOnce() -> u64) {
    WORKER.with(|worker| {
        let new = || Worker { promoter: Promoter::new(true), requests: 0, next: FIRST, spare: SPARE_BYTES };
        let worker = IS_WANTED.get().then(|| worker.get_or_insert_with(new))?;
        worker.requests += 1;
        (worker.requests == worker.next).then(|| {
            worker.next += LONGEST_PAUSE.min(3 * worker.requests);
            worker.spare = if taken() < PLENTY { worker.spare } else { 0 };
            for chunk in heap::chunks().take(MOST_CHUNKS) {
                worker.spare -= worker.promoter.promote_private(chunk, worker.spare);
            }
        })
    });
}
