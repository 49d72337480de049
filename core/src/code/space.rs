//! The mapping: its creation, and where each part lies.
//!
//! ```text
//! | header | roster | desks | generation 0 | ... | generation 7 |
//! generation: | header | key buckets | keys and records || string buckets | strings | code |
//!                       always writable <-------------- || --------------> read-only under `protect`
//! ```
//!
//! Only the generations in use have memory behind them.

use super::generation::GenerationHeader;
use crate::flights::Flights;
use crate::os::huge::{HUGE_PAGE, Promoter};
use crate::os::mutex::RobustMutex;
use crate::os::region::{Backing, Region};
use crate::roster::{MAX_WORKERS, Roster};
use crate::shared_struct;
use std::io;
use std::sync::atomic::{AtomicU32, AtomicU64, Ordering::*};

/// How many generations can be in use at once.
pub(super) const PLACES: usize = 8;
pub(super) const HISTORY_WORDS: usize = 1 << 14;

pub struct Config {
    /// The bytes that one generation may use, its strings and keys included.
    pub size: usize,
    pub strings_size: usize,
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
}

#[derive(Clone, Copy)]
pub enum Count {
    Hits,
    Misses,
    /// Misses on files that the configuration excludes.
    Excluded,
}

shared_struct! {
    /// A worker's own cache line.
    #[repr(align(64))]
    pub struct Desk {
        /// The generation of its request, and one that it visits meanwhile. 0 is none.
        pub pins: [AtomicU64; 2],
        pub counters: [AtomicU64; 3],
    }
}

shared_struct! {
    pub struct Header {
        /// The generation for new requests. A generation's number is `serial * PLACES + place`.
        pub current: AtomicU64,
        /// The number of the generation in each place, or 0.
        pub places: [AtomicU64; PLACES],
        /// A bit for each place that a process without a seat may be using.
        pub stranded: AtomicU32,
        pub bequests: AtomicU32,
        pub started: AtomicU32,
        pub renewed: AtomicU32,
        pub renewals: [AtomicU32; 3],
        pub baseline: [AtomicU64; 3],
        /// The second of the last look for generations to give back.
        pub reclaimed: AtomicU32,
        /// How many [notices](crate::notices) have been acted on.
        pub notices_read: AtomicU64,
        pub flights: Flights,
        pub write_lock: RobustMutex,
        /// A Bloom filter of the scripts that were dropped while valid, and how many went in.
        pub remembered: AtomicU32,
        pub history: [AtomicU64; HISTORY_WORDS],
    }
}

/// Offsets within a generation.
#[derive(Clone, Copy)]
pub(super) struct Plan {
    pub key_buckets: usize,
    pub records: usize,
    pub protected: usize,
    pub string_buckets: usize,
    pub strings: usize,
    pub code: usize,
    pub end: usize,
}

pub struct CodeSpace {
    pub(super) region: Region,
    pub(super) promoter: Promoter,
    pub config: Config,
    pub(super) plan: Plan,
    pub(super) hasher: ahash::RandomState,
    desks: usize,
    generations: usize,
}

impl CodeSpace {
    pub fn create(mut config: Config, now: u32) -> io::Result<Self> {
        if config.size < 1 << 20 || config.size > 1 << 40 || config.strings_size > config.size.min(u32::MAX as usize) {
            return Err(io::Error::other("the size is out of range"));
        }
        config.workers = config.workers.min(MAX_WORKERS);
        let key_buckets = config.max_keys.min(config.size / 256).next_power_of_two();
        let string_buckets = (config.strings_size / 128).next_power_of_two();
        let records = size_of::<GenerationHeader>() + (key_buckets * 4).next_multiple_of(8);
        let protected = (records + (config.size / 4).min(1 << 30)).next_multiple_of(HUGE_PAGE);
        let strings = protected + (string_buckets * 4).next_multiple_of(8);
        let code = (protected + config.strings_size).max(strings).next_multiple_of(64);
        let end = (code + config.size - config.strings_size).next_multiple_of(HUGE_PAGE);
        let plan = Plan { key_buckets, records, protected, string_buckets, strings, code, end };

        let desks = size_of::<Header>() + Roster::size(config.workers);
        let generations = (desks + config.workers * size_of::<Desk>()).next_multiple_of(HUGE_PAGE);
        // The sparse mapping would succeed at any size, and fail as SIGBUS later.
        drop(Region::reserved(config.size, &Backing::Anonymous)?);
        let region = Region::sparse(generations + PLACES * end)?;
        let seed = || getrandom::u64().map_err(|error| io::Error::other(error.to_string()));
        let hasher = ahash::RandomState::with_seeds(seed()?, seed()?, seed()?, seed()?);
        let promoter = Promoter::new(config.huge_pages);
        let space = Self { region, promoter, config, plan, hasher, desks, generations };

        let header = space.header();
        header.write_lock.init();
        space.roster().init();
        header.started.store(now, Relaxed);
        header.places[0].store(PLACES as u64, Relaxed);
        header.current.store(PLACES as u64, Release);
        (0..PLACES).for_each(|place| space.set_writable(place, false));
        Ok(space)
    }

    #[inline]
    pub fn notices_read(&self) -> u64 {
        self.header().notices_read.load(Acquire)
    }

    pub fn mark_notices_read(&self, count: u64) {
        self.header().notices_read.fetch_max(count, AcqRel);
    }

    pub fn omit_from_core_dumps(&self) {
        self.region.omit_from_core_dumps();
    }

    #[inline]
    pub(super) fn header(&self) -> &Header {
        self.region.at(0)
    }

    pub(super) fn roster(&self) -> Roster<'_> {
        Roster::at(&self.region, size_of::<Header>(), self.config.workers)
    }

    /// The desk of every seat that has ever been taken.
    pub(super) fn desks(&self) -> &[Desk] {
        self.region.slice(self.desks, self.roster().used())
    }

    #[inline]
    pub(super) fn start_of(&self, place: usize) -> usize {
        self.generations + place * self.plan.end
    }

    pub(super) fn set_writable(&self, place: usize, writable: bool) {
        if self.config.protect {
            let Plan { protected, end, .. } = self.plan;
            self.region.set_writable(self.start_of(place) + protected, end - protected, writable);
        }
    }

    pub(super) fn total(&self, counter: usize) -> u64 {
        self.desks().iter().map(|desk| desk.counters[counter].load(Relaxed)).sum()
    }

    /// The count since the current generation was opened.
    pub fn count(&self, what: Count) -> u64 {
        self.total(what as usize).saturating_sub(self.header().baseline[what as usize].load(Relaxed))
    }

    pub fn started(&self) -> u32 {
        self.header().started.load(Relaxed)
    }

    /// Generations that have memory behind them, the current one included.
    pub fn live_generations(&self) -> usize {
        self.header().places.iter().filter(|number| number.load(Relaxed) != 0).count()
    }
}
