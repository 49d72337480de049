//! What lies in the mapping, and where.
//!
//! ```text
//! | header | roster | desks | place 0 | ... | place 7 |
//! a generation in its place: | header | key buckets | records || string buckets | strings | code |
//!                              always writable <------------- || -----> read-only under `protect`
//! ```
//!
//! Only the generations in use have memory behind them. Records name each other by offsets from their generation's start.

use super::lineage::Lineage;
use crate::flights::Flights;
use crate::os::huge::HUGE_PAGE;
use crate::os::mutex::RobustMutex;
use crate::shared_struct;
use std::ptr::NonNull;
use std::sync::atomic::{AtomicU32, AtomicU64, Ordering::*};

/// How many generations can be in use at once, at most.
pub(super) const PLACES: usize = 8;
const COUNTERS: usize = 5;
const LINEAGES: usize = 256;
pub(super) const HISTORY_WORDS: usize = 1 << 14;
/// A generous figure for the records of one name.
const RECORD_BYTES: usize = 640;
/// The start of a private space's code. Clearing a huge page would take a small command longer than reading its scripts.
const IN_SMALL_PAGES: usize = 128 << 10;

#[derive(Default)]
pub struct Config {
    /// The bytes that one generation may use, its strings and keys included.
    pub size: usize,
    pub strings_size: usize,
    /// How many different names a generation may know.
    pub max_keys: usize,
    /// A full generation is replaced if at least this share of it may be dead.
    pub max_waste: f64,
    /// Scripts unused for this long count as dead, once there are many of them.
    pub idle_seconds: u32,
    pub workers: usize,
    /// Keeps code read-only outside a [`Writer`](super::Writer).
    pub protect: bool,
    /// Moves code and strings into huge pages as they grow.
    pub huge_pages: bool,
    /// The address space that may be spent beyond that of one generation.
    pub spare_addresses: usize,
    /// Gives each forked process a copy of its own, in place of sharing.
    pub is_private: bool,
}

/// What has run out.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Full {
    Memory,
    Keys,
    Strings,
}

shared_struct! {
    /// A worker's own cache line.
    #[repr(align(64))]
    pub struct Desk {
        /// The generation of its request, and one that it visits meanwhile. 0 is none.
        pub pins: [AtomicU64; 2],
        pub counters: [AtomicU64; COUNTERS],
        /// When its request began.
        pub since: AtomicU32,
    }
}

shared_struct! {
    pub struct Header {
        /// The generation for new requests, or 0 while the only place is being vacated. A generation's number is
        /// `serial * PLACES + place`.
        pub current: AtomicU64,
        pub serial: AtomicU64,
        /// The number of the generation in each place, or 0.
        pub places: [AtomicU64; PLACES],
        /// A bit for each place that a process without a seat may be using.
        pub stranded: AtomicU32,
        pub bequests: AtomicU32,
        pub started: AtomicU32,
        pub renewed: AtomicU32,
        pub renewals: [AtomicU32; 3],
        pub baseline: [AtomicU64; COUNTERS],
        /// The second of the last look for generations to give back.
        pub reclaimed: AtomicU32,
        /// How many [notices](crate::notices) have been acted on.
        pub notices_read: AtomicU64,
        pub flights: Flights,
        pub write_lock: RobustMutex,
        /// A Bloom filter of the scripts that were dropped while valid, and how many went in.
        pub remembered: AtomicU32,
        pub history: [AtomicU64; HISTORY_WORDS],
        pub lineage_count: AtomicU32,
        pub lineages: [Lineage; LINEAGES],
    }
}

shared_struct! {
    /// Zeros are an empty generation.
    #[repr(align(64))]
    pub struct GenerationHeader {
        /// Slots handed out in each worker's table of per-request pointers.
        pub slots: AtomicU32,
        /// The resets that found no free place. A request sees the keys of the era that it began in, and no others.
        pub era: AtomicU32,
        /// What ran out, plus one.
        pub full: AtomicU32,
        /// The seconds in which renewal was last considered: for want of room, and for want of string space.
        pub considered: [AtomicU32; 2],
        pub keys: AtomicU32,
        pub strings: AtomicU32,
        /// The newest script and the newest derivative. Each names the one before.
        pub last_script: AtomicU32,
        pub last_derivative: AtomicU32,
        /// The huge pages' worth of code that have been promoted.
        pub promoted: AtomicU32,
        pub record_bytes: AtomicU64,
        pub string_bytes: AtomicU64,
        pub code_bytes: AtomicU64,
        /// The records of some routes, by their hash, for further keys to share.
        pub routes: [AtomicU32; 16],
    }
}

shared_struct! {
    /// What precedes each interned string.
    pub struct StringLink {
        pub next: AtomicU32,
        pub hash: AtomicU32,
    }
}

shared_struct! {
    /// The name's bytes follow it.
    pub struct Key {
        pub(super) next: AtomicU32,
        pub(super) hash: AtomicU32,
        pub(super) len: AtomicU32,
        pub(super) era: AtomicU32,
        /// `route << 32 | script`: where it leads, and the record of the way there, which is 0 if nothing is on it.
        pub(super) target: AtomicU64,
        pub(super) variant: AtomicU64,
        /// The [`Epoch`](super::Epoch) of the last check, if every step of the name was being watched by then. Otherwise 0.
        pub watched: AtomicU64,
        /// When the name was last found to lead to an unchanged file.
        pub checked: AtomicU32,
    }
}

shared_struct! {
    pub struct Script {
        pub(super) older: AtomicU32,
        /// The key of its real path.
        pub(super) key: AtomicU32,
        /// [`VALID`], [`INVALID`] or [`KEPT`].
        pub(super) validity: AtomicU32,
        /// Not 0 if an earlier generation dropped this very script while it was valid.
        pub(super) reloaded: AtomicU32,
        pub(super) code: AtomicU64,
        pub(super) size: AtomicU64,
        /// A digest of the file's identity, size and times.
        pub stamp: AtomicU64,
        pub hits: AtomicU64,
        pub last_used: AtomicU32,
        pub created: AtomicU32,
        /// A digest of the source, while the stamp alone cannot be trusted. Otherwise 0.
        pub source: AtomicU64,
        /// A digest of the last access restriction that was found to allow the file.
        pub allowed_under: AtomicU64,
        /// Where the script after it lay the last time. See [`ahead`](super::ahead).
        pub(super) ahead: [AtomicU32; 28],
        pub(super) description: [AtomicU64; 5],
        /// The size of the strings that it was the first to intern.
        pub(super) string_bytes: AtomicU64,
    }
}

shared_struct! {
    /// Code that was made from other code, and is of use only together with it. The addresses of that follow.
    pub struct Derivative {
        pub older: AtomicU32,
        pub sources: AtomicU32,
        pub code: AtomicU64,
        pub size: AtomicU64,
    }
}

/// What listings show of a script's file.
#[derive(Clone, Copy, Default)]
pub struct Description {
    pub device: u64,
    pub inode: u64,
    pub modified: i64,
    /// 0 if it was not asked for.
    pub md5: u128,
}

impl Key {
    /// It changes whenever the key is given another script or another route.
    #[inline]
    pub fn target(&self) -> u64 {
        self.target.load(Acquire)
    }
}

const VALID: u32 = 0;
const INVALID: u32 = 1;
const KEPT: u32 = 2;

impl Script {
    #[inline]
    pub fn is_valid(&self) -> bool {
        self.validity.load(Acquire) != INVALID
    }

    pub fn invalidate(&self) {
        _ = self.validity.compare_exchange(VALID, INVALID, SeqCst, Relaxed);
    }

    /// Makes it a part of a preloaded set: valid and wanted for as long as its generation lasts.
    pub fn keep(&self) {
        self.validity.store(KEPT, SeqCst);
    }

    pub fn is_kept(&self) -> bool {
        self.validity.load(Acquire) == KEPT
    }

    /// `None` records that the file cannot be cached as it is.
    #[inline]
    pub fn code(&self) -> Option<NonNull<u8>> {
        NonNull::new(std::ptr::with_exposed_provenance_mut(self.code.load(Relaxed) as usize))
    }

    pub fn description(&self) -> Description {
        let [device, inode, modified, high, low] = self.description.each_ref().map(|word| word.load(Relaxed));
        Description { device, inode, modified: modified as i64, md5: u128::from(high) << 64 | u128::from(low) }
    }

    pub fn size(&self) -> usize {
        self.size.load(Relaxed) as usize
    }

    /// Workers that race here may lose a count, which is cheaper than a locked instruction.
    #[inline]
    pub fn note_hit(&self, now: u32) {
        self.hits.store(self.hits.load(Relaxed) + 1, Relaxed);
        self.last_used.store(now, Relaxed);
    }
}

/// Offsets within a generation, and how many places there are for one.
#[derive(Clone, Copy)]
pub(super) struct Plan {
    pub key_buckets: usize,
    pub records: usize,
    pub protected: usize,
    pub string_buckets: usize,
    pub strings: usize,
    pub code: usize,
    pub end: usize,
    pub places: usize,
}

impl Plan {
    pub fn new(config: &Config) -> Self {
        // Records and code draw on one budget, but each needs addresses of its own.
        let roomy = Self::with_records(config, config.size / 2);
        match config.spare_addresses / roomy.end {
            0 => Self::with_records(config, (config.size / 2).min(config.max_keys * RECORD_BYTES)),
            spare => Self { places: PLACES.min(spare + 1), ..roomy },
        }
    }

    fn with_records(config: &Config, record_bytes: usize) -> Self {
        let key_buckets = config.max_keys.min(config.size / 256).next_power_of_two();
        let string_buckets = (config.strings_size / 128).next_power_of_two();
        let records = size_of::<GenerationHeader>() + (key_buckets * 4).next_multiple_of(8);
        let protected = (records + record_bytes.min(1 << 30)).next_multiple_of(HUGE_PAGE);
        let strings = protected + (string_buckets * 4).next_multiple_of(8);
        let code = (protected + config.strings_size).max(strings).next_multiple_of(64);
        let code = match config.is_private && config.huge_pages {
            true => (code + IN_SMALL_PAGES).next_multiple_of(HUGE_PAGE) - IN_SMALL_PAGES,
            false => code,
        };
        let end = (code + config.size - config.strings_size).next_multiple_of(HUGE_PAGE);
        Self { key_buckets, records, protected, string_buckets, strings, code, end, places: 1 }
    }
}
