//! Separate sets of keys in one cache.
//!
//! A namespace is a number that is mixed into the hash of each of its keys, by exclusive or. Entries match only if
//! both their keys and their hashes are equal, and so only if their namespaces are. It costs no byte and no comparison.

use super::entry::Entry;
use super::layout::Cache;
use super::recall::Hints;
use super::worker::Worker;
use crate::shared_struct;
use std::sync::atomic::{AtomicU32, AtomicU64, Ordering::*};

const NAMESPACES: usize = 4096;

/// The default is the one without a name.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub struct Namespace(u32);

impl Namespace {
    /// How many names a cache can tell apart.
    pub const MOST: usize = NAMESPACES;

    /// Multiplying by an odd number keeps different numbers different, and spreads them over a hash's bits.
    fn of_cell(cell: usize) -> Self {
        Self((cell as u32 + 1).wrapping_mul(0x9e37_79b1))
    }
}

shared_struct! {
    pub struct Namespaces {
        in_use: AtomicU32,
        /// The digest of each name, or 0. A cell is never given back.
        cells: [AtomicU64; NAMESPACES],
    }
}

impl Namespaces {
    /// Whether any entry may be outside the default namespace.
    pub fn are_in_use(&self) -> bool {
        self.in_use.load(Acquire) != 0
    }

    pub fn has(&self, namespace: Namespace) -> bool {
        let mut taken = (0..NAMESPACES).take_while(|&cell| self.cells[cell].load(Acquire) != 0);
        namespace == Namespace::default() || taken.any(|cell| Namespace::of_cell(cell) == namespace)
    }

    pub fn copy_from(&self, other: &Self) {
        self.in_use.store(other.in_use.load(Relaxed), Relaxed);
        self.cells.iter().zip(&other.cells).for_each(|(cell, other)| cell.store(other.load(Relaxed), Relaxed));
    }
}

impl Cache {
    /// `None` if the name is new and the table is full.
    pub fn namespace(&self, name: &[u8]) -> Option<Namespace> {
        if name.is_empty() {
            return Some(Namespace::default());
        }
        let (table, digest) = (&self.tables().namespaces, self.digest(name).max(1));
        table.in_use.store(1, SeqCst);
        let is_ours = |cell: &AtomicU64| match cell.load(Acquire) {
            0 => cell.compare_exchange(0, digest, SeqCst, SeqCst).err().is_none_or(|theirs| theirs == digest),
            theirs => theirs == digest,
        };
        table.cells.iter().position(is_ours).map(Namespace::of_cell)
    }

    pub(super) fn namespace_of(&self, entry: &Entry, key: &[u8]) -> Namespace {
        match self.tables().namespaces.are_in_use() {
            true => Namespace(entry.hash.load(Relaxed) ^ self.digest(key) as u32),
            false => Namespace::default(),
        }
    }
}

impl Worker<'_> {
    /// Makes every later operation concern the keys of `namespace` alone.
    pub fn enter(&mut self, namespace: Namespace) {
        if std::mem::replace(&mut self.namespace, namespace) != namespace {
            self.hints = Hints::new();
        }
    }

    #[inline(always)]
    pub(super) fn hash(&self, key: &[u8]) -> u32 {
        self.cache.digest(key) as u32 ^ self.namespace.0
    }

    pub(super) fn owns(&self, entry: &Entry, key: &[u8]) -> bool {
        self.cache.namespace_of(entry, key) == self.namespace
    }
}
