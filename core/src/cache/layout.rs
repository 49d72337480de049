//! The segment: its creation, and where each part lies.
//!
//! ```text
//! | header | arenas | directory | page expiries | heap: entries, index pages | tables | roster | slots |
//! |<-------------------------------- Config::size -------------------------->|<--- touched as used -->|
//! ```
//!
//! All of it is the format of a [named](super::named) segment: a change here or in a shared struct needs a new version.

use super::entry::Entry;
use super::heap::{Arena, Block, UNIT};
use super::index::PAGE_LINES;
use super::named::{Attachment, Label};
use super::namespace::Namespaces;
use super::slot::{Counters, Slot};
use crate::clock::{self, Clock};
use crate::flights::Flights;
use crate::notices::Notices;
use crate::os::huge::Promoter;
use crate::os::region::{Backing, Region};
use crate::roster::{MAX_WORKERS, Roster};
use crate::shared_struct;
use std::hash::{BuildHasher, Hasher};
use std::sync::atomic::{AtomicI64, AtomicU32, AtomicU64, Ordering::*};
use std::{fmt, io};

pub const MIN_SIZE: usize = 1 << 20;
/// Blocks are named by 32-bit multiples of 16 bytes.
pub const MAX_SIZE: usize = 63 << 30;
/// The first seats, which workers without one take for a single operation.
pub(super) const GUEST_SEATS: usize = 8;

#[derive(Clone)]
pub struct Config {
    pub size: usize,
    /// How many processes can have a slot of their own.
    pub workers: usize,
    /// How many entries to size the index for at first.
    pub entries_hint: usize,
    /// Entries without a TTL that sat unread for longer are evicted first. 0 is never.
    pub idle_seconds: u32,
    /// Keys that start with one of these are never evicted.
    pub keep_prefixes: Vec<Vec<u8>>,
    /// Lends values through a second, read-only mapping.
    pub protect: bool,
    /// Moves the heap into huge pages as it fills.
    pub huge_pages: bool,
    /// Appends the [`Form::Compact`](super::Form) encoding of a [`Form::Image`](super::Form) body.
    pub compact: fn(image: &[u8], out: &mut Vec<u8>),
}

#[derive(Debug)]
pub enum CreateError {
    Size,
    Map(io::Error),
    Random(getrandom::Error),
}

impl fmt::Display for CreateError {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Size => write!(f, "it must be between {}M and {}G", MIN_SIZE >> 20, MAX_SIZE >> 30),
            Self::Map(error) => write!(f, "the memory cannot be mapped: {error}"),
            Self::Random(error) => write!(f, "the system gave no random hash keys: {error}"),
        }
    }
}

impl std::error::Error for CreateError {}

shared_struct! {
    /// The words that every lookup reads, on a cache line that is rarely written.
    #[repr(align(64))]
    pub struct Hot {
        /// Index lines in use.
        pub lines: AtomicU32,
        /// Eviction's clock. It advances as new keys are stored.
        pub tick: AtomicU32,
    }
}

shared_struct! {
    pub struct Header {
        /// Left to a named segment's label.
        label: [AtomicU64; Label::WORDS],
        pub clock_origin: AtomicI64,
        pub started: AtomicU32,
        /// The slots' counters at the last clear.
        pub baseline: Counters,
        pub hot: Hot,
        pub growth_lock: AtomicU32,
        /// The second of the latest round of upkeep, the next index page that it visits, and how many are left.
        pub upkeep_second: AtomicU32,
        pub upkeep_page: AtomicU32,
        pub upkeep_left: AtomicU32,
        /// The last key stored under the slam guard, its second and its writer.
        pub last_store: AtomicU64,
        /// Forks with loans, and the bytes that those without a seat made unfreeable. See `Worker::bequeath`.
        pub bequests: AtomicU32,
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
pub(super) struct Plan {
    arenas: (usize, usize),
    directory: usize,
    pub max_pages: usize,
    pub heap_start: usize,
    pub arena_size: usize,
    tables: usize,
    roster: usize,
    slots: usize,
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
        Ok(Self { arenas, directory, max_pages, heap_start, arena_size, tables, roster, slots, end })
    }
}

pub(super) type HashKeys = [u64; 4];

pub(super) fn random_keys() -> Result<HashKeys, CreateError> {
    let random = || getrandom::u64().map_err(CreateError::Random);
    Ok([random()?, random()?, random()?, random()?])
}

pub(super) fn hasher(keys: HashKeys) -> ahash::RandomState {
    ahash::RandomState::with_seeds(keys[0], keys[1], keys[2], keys[3])
}

pub struct Cache {
    pub(super) region: Region,
    pub(super) promoter: Promoter,
    alias: Option<Region>,
    /// Where borrowers see the segment: in the alias, if there is one.
    pub(super) lent_base: usize,
    /// Whether that is not where the other processes see it, so that the pointers in images lead nowhere.
    pub(super) is_displaced: bool,
    pub(super) config: Config,
    hasher: ahash::RandomState,
    pub(super) plan: Plan,
    /// Last, so that the file is let go after it has been unmapped.
    pub(super) attachment: Option<Attachment>,
}

impl Cache {
    /// A cache for this process and its children.
    pub fn create(config: Config, backing: &Backing) -> Result<Self, CreateError> {
        let plan = Plan::new(config.size, config.workers)?;
        let region = Region::reserved(plan.end, backing).map_err(CreateError::Map)?;
        let alias = config.protect.then(|| region.read_only_alias()).transpose().map_err(CreateError::Map)?;
        let cache = Self::over(region, alias, config, plan, random_keys()?);
        cache.format();
        Ok(cache)
    }

    pub(super) fn over(region: Region, alias: Option<Region>, config: Config, plan: Plan, keys: HashKeys) -> Self {
        let lent_base = alias.as_ref().unwrap_or(&region).base().expose_provenance();
        let (promoter, hasher) = (Promoter::new(config.huge_pages), hasher(keys));
        Self { region, promoter, alias, lent_base, is_displaced: false, config, hasher, plan, attachment: None }
    }

    pub(super) fn format(&self) {
        let header = self.header();
        header.clock_origin.store(clock::origin(), Relaxed);
        header.started.store(self.clock().now(), Relaxed);
        self.roster().init();
        for (number, arena) in self.arenas().iter().enumerate() {
            let first = Block::at(self.plan.heap_start + number * self.plan.arena_size);
            arena.format(&self.region, first, (self.plan.arena_size / UNIT) as u32);
        }
        self.visit().format_index();
    }

    pub fn is_displaced(&self) -> bool {
        self.is_displaced
    }

    pub fn omit_from_core_dumps(&self) {
        self.alias.iter().chain([&self.region]).for_each(Region::omit_from_core_dumps);
    }

    pub fn clock(&self) -> Clock {
        Clock::new(self.header().clock_origin.load(Relaxed))
    }

    /// The bytes that entries and the index share.
    #[inline]
    pub fn capacity(&self) -> usize {
        self.plan.arena_size * self.plan.arenas.1
    }

    /// A hash under the segment's secret keys.
    #[inline]
    pub fn digest(&self, bytes: &[u8]) -> u64 {
        let mut hasher = self.hasher.build_hasher();
        hasher.write(bytes);
        hasher.finish()
    }

    /// The address at which borrowers see a byte of the segment.
    #[inline]
    pub(super) fn lent_address(&self, offset: usize) -> *const u8 {
        std::ptr::with_exposed_provenance(self.lent_base + offset)
    }

    #[inline]
    pub(super) fn header(&self) -> &Header {
        self.region.at(0)
    }

    #[inline]
    pub(super) fn arenas(&self) -> &[Arena] {
        self.region.slice(self.plan.arenas.0, self.plan.arenas.1)
    }

    pub(super) fn arena_of(&self, block: Block) -> &Arena {
        &self.arenas()[(block.offset() - self.plan.heap_start) / self.plan.arena_size]
    }

    /// The block of each index page.
    #[inline]
    pub(super) fn directory(&self) -> &[AtomicU32] {
        self.region.slice(self.plan.directory, self.plan.max_pages)
    }

    /// For each index page, a time no later than the first expiry in it.
    pub(super) fn page_expiries(&self) -> &[AtomicU32] {
        self.region.slice(self.plan.directory + self.plan.max_pages * size_of::<AtomicU32>(), self.plan.max_pages)
    }

    pub(super) fn tables(&self) -> &Tables {
        self.region.at(self.plan.tables)
    }

    pub(super) fn flights(&self) -> &Flights {
        &self.tables().flights
    }

    pub fn notices(&self) -> &Notices {
        &self.tables().notices
    }

    #[inline]
    pub(super) fn roster(&self) -> Roster<'_> {
        Roster::at(&self.region, self.plan.roster, self.config.workers + GUEST_SEATS)
    }

    #[inline]
    pub(super) fn slot(&self, seat: usize) -> &Slot {
        self.region.at(self.plan.slots + seat * size_of::<Slot>())
    }

    /// Every slot that has ever been used.
    #[inline]
    pub(super) fn slots(&self) -> &[Slot] {
        self.region.slice(self.plan.slots, self.roster().used())
    }

    #[inline]
    pub(super) fn entry(&self, block: Block) -> &Entry {
        self.region.at(block.offset())
    }
}
