//! Finding a key again without hashing it or touching the index.
//!
//! A worker remembers which entry it found for the key at an address. That is only a hint. The entry counts if it is
//! still pinned, has the same key, and is not flagged `RETIRED`, which a writer does before it unlinks one.

use super::hints::{Hint, cell_of};
use super::hit::Hit;
use super::worker::Worker;
use crate::cache::memory::{Entry, RETIRED};
use std::slice;
use std::sync::atomic::Ordering::Relaxed;

impl<'c> Hit<'_, 'c> {
    /// Notes that this is the entry of `key`, and where it is pinned now.
    #[inline(always)]
    pub fn remember(&mut self, key: &[u8]) {
        let Self { block, place, entry, .. } = *self;
        let stored_key = self.worker.table.segment.region.base().wrapping_add(block.offset() + size_of::<Entry>());
        let hint = Hint { address: key.as_ptr().addr(), block, place, entry, key: stored_key };
        self.worker.hints.0[cell_of(key)] = Some(hint);
    }
}

impl<'c> Worker<'c> {
    /// Whether [`Worker::fetch_again`] has a chance.
    #[inline(always)]
    pub fn is_familiar(&self, key: &[u8]) -> bool {
        self.hints.0[cell_of(key)].as_ref().is_some_and(|hint| hint.address == key.as_ptr().addr())
    }

    /// The entry of `key`, expired or not, if it is pinned from an earlier lookup.
    #[inline(always)]
    pub(super) fn recall(&mut self, key: &[u8]) -> Option<Hit<'_, 'c>> {
        let hint = self.hints.0[cell_of(key)].as_ref()?;
        let &Hint { block, place, entry, .. } = hint;
        if hint.address != key.as_ptr().addr() || !self.table.pins.holds(place, block) || entry.is(RETIRED) {
            return None;
        }
        // SAFETY: the entry is pinned, and a key starts at the same place in whatever entry this block holds by now.
        let stored_key = unsafe { slice::from_raw_parts(hint.key, entry.key_len.load(Relaxed) as usize) };
        crate::same_bytes(stored_key, key).then_some(Hit { worker: self, block, place, entry })
    }
}
