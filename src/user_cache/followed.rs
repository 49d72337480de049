//! Followed keys, as a request sees them: a value is stored only if its key has not changed since it was read.
//!
//! Nothing tells when that was, but it is after the key's miss. So a miss takes a ticket, and the next store of the key
//! spends it. Of several misses the first counts. A store without one has the ticket of its request's start.

use super::state::{self, with_worker};
use crate::zend::{Local, LocalCell};
use hearth_core::cache::{Cache, Ticket};
use rustc_hash::{FxBuildHasher, FxHashMap};

/// Beyond this many misses without a store, a request starts its list afresh.
const MOST_MISSES: usize = 1 << 16;

/// By the digest of the key.
static MISSES: Local<FxHashMap<u64, Ticket>> = Local::new(FxHashMap::with_hasher(FxBuildHasher));
static REQUEST: LocalCell<Option<Ticket>> = LocalCell::new(None);

pub fn begin_request() {
    REQUEST.set(state::cache().map(Cache::ticket));
}

pub fn end_request() {
    MISSES.with(forget_all);
}

fn forget_all(misses: &mut FxHashMap<u64, Ticket>) {
    if let Some(cache) = state::cache().filter(|_| misses.capacity() > 0) {
        std::mem::take(misses).into_values().for_each(|ticket| cache.unwatch(ticket));
    }
}

/// Whether the key is followed, by a follower that can be trusted now.
pub fn follows(key: &[u8]) -> bool {
    trust_in(key) == Some(true)
}

/// `None` if the key is not followed.
pub(super) fn trust_in(key: &[u8]) -> Option<bool> {
    with_worker(|worker, _| worker.trust_in(key))?
}

#[inline(always)]
pub(super) fn note_miss(key: &[u8]) {
    if let Some(cache) = state::cache().filter(|cache| cache.may_follow(key)) {
        keep_ticket(cache, key);
    }
}

#[cold]
fn keep_ticket(cache: &Cache, key: &[u8]) {
    if trust_in(key).is_none() {
        return;
    }
    MISSES.with(|misses| {
        if misses.len() == MOST_MISSES {
            forget_all(misses);
        }
        misses.entry(cache.digest(key)).or_insert_with(|| watch(key).unwrap_or_default());
    });
}

fn watch(key: &[u8]) -> Option<Ticket> {
    with_worker(|worker, _| worker.watch(key))?
}

fn take_miss(cache: &Cache, key: &[u8]) -> Option<Ticket> {
    MISSES.with(|misses| misses.remove(&cache.digest(key)))?
}

/// For a store of a value that the script has read by itself.
pub(super) fn spend_ticket(cache: &Cache, key: &[u8]) -> Ticket {
    take_miss(cache, key).or(REQUEST.get()).unwrap_or_default()
}

/// For a value that is about to be computed. It stands in for the key's miss, and no other fiber can spend it.
pub(super) fn fresh_ticket(key: &[u8]) -> Ticket {
    let Some(cache) = state::cache().filter(|cache| cache.may_follow(key)) else { return Ticket::default() };
    take_miss(cache, key).inspect(|&ticket| cache.unwatch(ticket));
    watch(key).unwrap_or_default()
}
