//! Where each part of the segment lies.
//!
//! ```text
//! | header | arenas | directory | page expiries | heap: entries, index pages | tables | roster | slots | annex |
//! |<-------------------------------- Config::size -------------------------->|<------- touched as used ----->|
//! ```
//!
//! All of it is the format of a [named](crate::cache::named) segment: a change here or in a shared struct needs a new version.
//! Version 1 is the same without the annex.

use super::annex::Annex;
use super::board::initial;
use super::config::{CreateError, MAX_SIZE, MIN_SIZE};
use super::entry::Entry;
use super::heap::Arena;
use super::namespace::Namespaces;
use super::slot::{Counters, GUEST_SEATS, Slot};
use crate::flights::Flights;
use crate::notices::Notices;
use crate::roster::{MAX_WORKERS, Roster};
use crate::shared_struct;
use std::sync::atomic::{AtomicI64, AtomicU32, AtomicU64, Ordering::Relaxed};

/// The index grows by pages of this many lines.
pub const PAGE_LINES: usize = 16;
pub const LABEL_WORDS: usize = 16;

shared_struct! {
    /// The words that every lookup reads, on a cache line that is rarely written.
    #[repr(align(64))]
    pub struct Hot {
        /// Index lines in use.
        pub lines: AtomicU32,
        /// Eviction's clock. It advances as stores take up memory.
        pub tick: AtomicU32,
        /// The initials of all keys that have ever been followed. This and the rest are 0 until there is a follower.
        pub initials: AtomicU64,
        /// The offset of the followers' board once it is ready, and the block that it lies in.
        pub board: AtomicU64,
        pub board_block: AtomicU32,
    }
}
const _: () = assert!(size_of::<Hot>() == 64);

impl Hot {
    #[inline(always)]
    pub fn may_follow(&self, key: &[u8]) -> bool {
        let initials = self.initials.load(Relaxed);
        initials != 0 && initials & initial(key) != 0
    }
}

shared_struct! {
    pub struct Header {
        /// Left to a named segment's label.
        label: [AtomicU64; LABEL_WORDS],
        pub clock_origin: AtomicI64,
        pub started: AtomicU32,
        /// The slots' counters at the last clear.
        pub baseline: Counters,
        pub hot: Hot,
        /// For growing the index, and for parking.
        pub chore_lock: AtomicU32,
        /// The second of the latest round of upkeep, the next index page that it visits, and how many are left.
        pub upkeep_second: AtomicU32,
        pub upkeep_page: AtomicU32,
        pub upkeep_left: AtomicU32,
        /// The last key stored under the slam guard, its second and its writer.
        pub last_store: AtomicU64,
        /// Counts the times that pins changed places, so that a search for one may have missed it.
        pub handovers: AtomicU32,
        /// The bytes that forked children without a seat have inherited.
        pub stranded: AtomicU64,
    }
}

shared_struct! {
    pub struct Tables {
        pub flights: Flights,
        pub namespaces: Namespaces,
        pub notices: Notices,
    }
}

/// Where each part lies.
#[derive(Clone, Copy)]
pub struct Plan {
    pub arenas: (usize, usize),
    pub directory: usize,
    pub max_pages: usize,
    pub heap_start: usize,
    pub arena_size: usize,
    pub tables: usize,
    pub roster: usize,
    pub slots: usize,
    /// Also where version 1 ends.
    pub annex: usize,
    pub end: usize,
}

impl Plan {
    pub fn new(size: usize, workers: usize) -> Result<Self, CreateError> {
        if !(MIN_SIZE..=MAX_SIZE).contains(&size) || workers > MAX_WORKERS {
            return Err(CreateError::Size);
        }
        let seats = workers + GUEST_SEATS;
        // An arena bounds the largest value that can be lent, and a block's size field bounds the arena.
        let arena_count = (size >> 23).clamp(1, 8).max(size.div_ceil(2 << 30));
        let max_pages = size / (PAGE_LINES * 8 * size_of::<Entry>());

        let mut end = 0;
        let mut place = |size: usize| {
            let start = end;
            end = (start + size).next_multiple_of(64);
            start
        };
        place(size_of::<Header>());
        let arenas = (place(arena_count * size_of::<Arena>()), arena_count);
        let directory = place(2 * max_pages * size_of::<AtomicU32>());
        let heap_start = place(0);
        let arena_size = (size - heap_start) / arena_count / 64 * 64;
        // The margin lets a reader look at the header of a stale entry in the heap's last bytes.
        place(arena_size * arena_count + size_of::<Entry>());
        let (tables, roster) = (place(size_of::<Tables>()), place(Roster::size(seats)));
        let slots = place(seats * size_of::<Slot>());
        let annex = place(Annex::BYTES);
        Ok(Self { arenas, directory, max_pages, heap_start, arena_size, tables, roster, slots, annex, end })
    }
}
