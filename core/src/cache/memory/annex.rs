//! The end of the segment, which version 2 added. Nothing in it outlives the processes that use the segment.

use super::slot::GUEST_SEATS;
use crate::roster::{MAX_WORKERS, Roster};
use crate::shared_struct;
use std::sync::atomic::{AtomicU8, AtomicU32, AtomicU64};

/// A stand is a seat without a slot. With the seats, they must fit in the owner of a flight.
pub const STANDS: usize = 256;
const _: () = assert!(GUEST_SEATS + MAX_WORKERS + STANDS < crate::flights::OWNER as usize);

shared_struct! {
    /// Whose pins a writer has to read. See `loans::attendance`.
    #[repr(align(64))]
    pub struct Attendance {
        /// Two bits for each seat.
        pub marks: [AtomicU64; (GUEST_SEATS + MAX_WORKERS).div_ceil(32)],
        /// A bit, by its hash, for each block that a parked seat may pin.
        pub filter: [AtomicU64; 4096],
        /// When the last round of parking ended.
        pub round: AtomicU64,
    }
}

shared_struct! {
    /// The roster of the stands follows it.
    #[repr(align(64))]
    pub struct Annex {
        pub attendance: Attendance,
        /// The policy's estimate of the bytes in sheltered entries.
        pub sheltered: AtomicU64,
        /// The bytes on loan, each entry counted once, and when they were counted.
        pub census: AtomicU64,
        pub census_taken: AtomicU64,
        /// Not 0 if a child has inherited loans and found no stand either, so that nothing tells when it ends.
        pub has_orphans: AtomicU32,
        /// Not 0 for each stand whose owner has inherited loans.
        pub heirs: [AtomicU8; STANDS],
    }
}

impl Annex {
    pub const BYTES: usize = size_of::<Self>() + Roster::size(STANDS);
}
