//! Writing values, and telling the user why one was refused.

use super::state::{self, SERIALIZER, with_worker};
use crate::settings::SLAM_DEFENSE;
use crate::values::{self, Refusal};
use crate::zend::{Zval, error, threads};
use hearth_core::cache::{Mode, StoreError, Value};
use hearth_core::compact::MAX_DEPTH;

/// `false` leaves the key's old value, and every other entry, in place.
#[inline]
pub fn store(key: &[u8], value: &Zval, ttl: i64, mode: Mode) -> bool {
    let Some(cache) = state::cache() else { return false };
    if SLAM_DEFENSE.number() == 1 && is_slam(key) {
        return false;
    }
    let store = |value: Value| with_worker(|worker, now| worker.store(key, value, ttl, mode, now));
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
