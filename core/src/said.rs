//! Remembering what a server has logged, among all of its workers, so that each line is logged once.

use crate::os::region::Region;
use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher, Hash};
use std::io;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

const CELLS: usize = 4096;

/// A set of digests, shared with forked children.
pub struct Said(Region);

impl Said {
    pub fn new() -> io::Result<Self> {
        Region::sparse(CELLS * size_of::<AtomicU64>()).map(Self)
    }

    /// True for exactly one caller with this `line`. Once the set is full nothing is new, which bounds the log.
    pub fn is_new(&self, line: impl Hash) -> bool {
        let digest = BuildHasherDefault::<DefaultHasher>::new().hash_one(line).max(1);
        let (before, after) = self.0.slice::<AtomicU64>(0, CELLS).split_at(digest as usize % CELLS);
        let claim = |cell: &AtomicU64| match cell.compare_exchange(0, digest, Relaxed, Relaxed) {
            Ok(_) => Some(true),
            Err(other) => (other == digest).then_some(false),
        };
        after.iter().chain(before).find_map(claim).unwrap_or(false)
    }
}
