//! Writing values, and telling the user why one was refused.

use super::followed;
use super::state::{self, SERIALIZER, with_worker};
use crate::settings::SLAM_DEFENSE;
use crate::values::{self, Refusal};
use crate::zend::{Zval, error, threads};
use hearth_core::cache::{Cache, Mode, StoreError, Ticket, Value, Worker};
use hearth_core::compact::MAX_DEPTH;

/// `false` leaves the key's old value, and every other entry, in place.
#[inline]
pub fn store(key: &[u8], value: &Zval, ttl: i64, mode: Mode) -> bool {
    match state::cache() {
        Some(cache) if cache.may_follow(key) => store_as_of(followed::spend_ticket(cache, key), key, value, ttl, mode),
        Some(cache) => save(cache, key, value, |worker, value, now| worker.store(key, value, ttl, mode, now)),
        None => false,
    }
}

/// A followed key's value that may be stale counts as stored and dropped at once. But nobody is told that it has added one.
#[inline(never)]
pub(super) fn store_as_of(ticket: Ticket, key: &[u8], value: &Zval, ttl: i64, mode: Mode) -> bool {
    let put = |worker: &mut Worker, value: Value, now| {
        let result = worker.as_of(ticket, key, now, |worker| worker.store(key, value, ttl, mode, now));
        if result == Err(StoreError::MayBeStale) && mode == Mode::Store {
            worker.delete(key);
            return Ok(());
        }
        result
    };
    state::cache().is_some_and(|cache| save(cache, key, value, put))
}

#[inline(always)]
fn save(
    cache: &Cache,
    key: &[u8],
    value: &Zval,
    put: impl Fn(&mut Worker, Value, u32) -> Result<(), StoreError>,
) -> bool {
    if SLAM_DEFENSE.number() == 1 && is_slam(key) {
        return false;
    }
    let store = |value: Value| with_worker(|worker, now| put(worker, value, now));
    match values::save(value, SERIALIZER.get(), cache.capacity(), store) {
        Ok(Some(Ok(()))) => return true,
        Ok(Some(Err(cause))) => explain(cause),
        Err(Refusal::Resource) => error::warn("Cannot store resources in apcu cache"),
        Err(Refusal::TooDeep) => {
            error::warn(format_args!("Cannot store a value nested more than {MAX_DEPTH} levels deep"))
        }
        Ok(None) | Err(Refusal::TooLarge | Refusal::Reported) => {}
    }
    false
}

/// Whether the key had an entry.
pub fn delete(key: &[u8]) -> bool {
    with_worker(|worker, _| worker.delete(key)) == Some(true)
}

#[cold]
fn is_slam(key: &[u8]) -> bool {
    with_worker(|worker, now| worker.is_slam(key, threads::worker_id(), now)) == Some(true)
}

#[inline]
fn explain(cause: StoreError) {
    if cause == StoreError::FullOfKept {
        error::warn("The cache is full of keys that hearth.keep_prefixes protects. Raise apc.shm_size, or delete some");
    }
}

#[inline(always)]
pub fn increment(key: &[u8], step: i64, ttl: i64) -> Option<i64> {
    with_worker(
        #[inline(always)]
        |worker, now| worker.increment(key, step, ttl, now),
    )?
    .map_err(explain)
    .ok()?
}
