//! A worker's own part of the segment: what the others need in order to respect its pins and to clean up after it.

use crate::protocol::Pin;
use crate::shared_struct;
use std::sync::atomic::{AtomicU32, AtomicU64, Ordering::Relaxed};

/// The first seats, which workers without one take for a single operation.
pub const GUEST_SEATS: usize = 8;
/// The shape of the table of pins.
pub const SETS: usize = 128;
pub const WAYS: usize = 16;
/// Enough for a store's draft, the draft of an image that it compacts, and the entries that both replace.
pub const HELD: usize = 4;

#[derive(Clone, Copy)]
pub enum Count {
    Hits,
    Misses,
    Inserts,
    /// Live entries removed to make room.
    Evicted,
    /// Entries removed to make room after `idle_seconds`.
    Idled,
    Expired,
    Refused,
    /// Stores that had to make room.
    FoundFull,
    Recoveries,
}

/// Totals by [`Count`]. They outlive the slot's owners.
pub type Counters = [AtomicU64; 9];

shared_struct! {
    /// What others read of a slot besides its pins. It changes a few times in a request.
    #[repr(align(64))]
    pub struct Account {
        /// Not 0 while any pin may be set. In a version 1 segment it stands in for the marks.
        pub pinning: AtomicU32,
        /// The bytes that the worker may borrow without asking again.
        pub credit: AtomicU64,
    }
}

shared_struct! {
    #[repr(align(64))]
    pub struct Slot {
        pub counters: Counters,
        /// Entries that are this worker's to free, unless they are linked in the line that it has locked.
        pub held: [AtomicU32; HELD],
        /// The index line that it has locked or is about to, and the line that this one is being split into.
        pub line: AtomicU32,
        pub new_line: AtomicU32,
        /// Bytes stored under new keys that have not advanced eviction's clock yet.
        pub unticked: AtomicU64,
        /// The next line in which to look for a victim, and the next line in which to look for an image.
        pub hand: AtomicU32,
        pub image_hand: AtomicU32,
        pub account: Account,
        pub pins: [[Pin; WAYS]; SETS],
    }
}

impl Slot {
    #[inline]
    pub fn count(&self, what: Count) {
        // Only the owner writes, so this needs no locked instruction.
        let counter = &self.counters[what as usize];
        counter.store(counter.load(Relaxed) + 1, Relaxed);
    }
}
