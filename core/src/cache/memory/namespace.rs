//! Separate sets of keys in one cache.
//!
//! A namespace is a number that is mixed into the hash of each of its keys, by exclusive or. Entries match only if
//! both their keys and their hashes are equal, and so only if their namespaces are. It costs no byte and no comparison.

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

    /// The hash in this namespace of the key with this digest.
    #[inline(always)]
    pub(crate) fn hash(self, digest: u64) -> u32 {
        digest as u32 ^ self.0
    }

    pub(crate) fn of_key(hash: u32, digest: u64) -> Self {
        Self(hash ^ digest as u32)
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
        namespace == Namespace::default() || self.taken().any(|(taken, _)| taken == namespace)
    }

    /// Each namespace besides the default one, and the digest of its name.
    pub fn taken(&self) -> impl Iterator<Item = (Namespace, u64)> {
        let digests = self.cells.iter().map(|cell| cell.load(Acquire)).take_while(|&digest| digest != 0);
        digests.enumerate().map(|(cell, digest)| (Namespace::of_cell(cell), digest))
    }

    /// The namespace of the name with this digest, and its cell. `None` if the name is new and the table is full.
    pub fn enter(&self, digest: u64) -> Option<(Namespace, usize)> {
        let digest = digest.max(1);
        self.in_use.store(1, SeqCst);
        let is_ours = |cell: &AtomicU64| match cell.load(Acquire) {
            0 => cell.compare_exchange(0, digest, SeqCst, SeqCst).err().is_none_or(|theirs| theirs == digest),
            theirs => theirs == digest,
        };
        self.cells.iter().position(is_ours).map(|cell| (Namespace::of_cell(cell), cell))
    }

    pub fn copy_from(&self, other: &Self) {
        self.in_use.store(other.in_use.load(Relaxed), Relaxed);
        self.cells.iter().zip(&other.cells).for_each(|(cell, other)| cell.store(other.load(Relaxed), Relaxed));
    }
}
