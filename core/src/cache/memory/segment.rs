//! The segment as this process has mapped it, and typed views of its parts.

use super::annex::{Annex, STANDS};
use super::board::{Board, Post};
use super::config::{Config, CreateError};
use super::entry::{Entry, Metadata, Piece, SCATTERED, body_start};
use super::heap::{Arena, Block, Class, Transaction, UNIT};
use super::layout::{Header, Plan, Tables};
use super::namespace::Namespace;
use super::slot::{GUEST_SEATS, Slot};
use super::standing::Standings;
use crate::clock::{self, Clock};
use crate::flights::Flights;
use crate::os::huge::Promoter;
use crate::os::region::Region;
use crate::roster::{Roster, Seat};
use std::hash::{BuildHasher, Hasher};
use std::sync::atomic::{AtomicU32, Ordering::*};

pub type HashKeys = [u64; 4];

pub fn random_keys() -> Result<HashKeys, CreateError> {
    let random = || getrandom::u64().map_err(CreateError::Random);
    Ok([random()?, random()?, random()?, random()?])
}

pub fn hasher(keys: HashKeys) -> ahash::RandomState {
    ahash::RandomState::with_seeds(keys[0], keys[1], keys[2], keys[3])
}

pub struct Segment {
    pub region: Region,
    pub promoter: Promoter,
    pub alias: Option<Region>,
    /// Where borrowers see the segment: in the alias, if there is one.
    pub lent_base: usize,
    /// Whether that is not where the other processes see it, so that the pointers in images lead nowhere.
    pub is_displaced: bool,
    pub config: Config,
    pub hasher: ahash::RandomState,
    pub plan: Plan,
    /// Stands in for the annex of a version 1 segment, which has none. Other processes do not see it.
    private_annex: Option<Region>,
    pub standing: Standings,
}

impl Segment {
    pub fn new(region: Region, alias: Option<Region>, config: Config, plan: Plan, keys: HashKeys) -> Self {
        let lent_base = alias.as_ref().unwrap_or(&region).base().expose_provenance();
        let (promoter, hasher) = (Promoter::new(config.huge_pages), hasher(keys));
        Self {
            standing: Standings(region.base().addr()),
            region,
            promoter,
            alias,
            lent_base,
            is_displaced: false,
            config,
            hasher,
            plan,
            private_annex: None,
        }
    }

    /// For a segment that ends where its annex would begin.
    pub fn of_version_1(mut self) -> std::io::Result<Self> {
        self.private_annex = Some(Region::sparse(Annex::BYTES)?);
        Ok(self)
    }

    /// Whether processes that know nothing of the annex may be using it.
    #[inline]
    pub fn is_version_1(&self) -> bool {
        self.private_annex.is_some()
    }

    /// Marks the owner of every seat as dead, and forgets their forks. Nobody else may be attached.
    pub fn reset_seats(&self) {
        self.roster().init();
        self.stands().init();
        self.annex().has_orphans.store(0, Relaxed);
        self.board().into_iter().flat_map(Board::taken).for_each(Post::end_term);
        // So that the next operation cleans up after them, even within the same second.
        self.header().upkeep_second.store(0, Relaxed);
    }

    /// Makes zeroed memory an empty segment, but for its index.
    pub fn format(&self) {
        let header = self.header();
        header.clock_origin.store(clock::origin(), Relaxed);
        header.started.store(self.clock().now(), Relaxed);
        self.reset_seats();
        for (number, arena) in self.arenas().iter().enumerate() {
            let first = Block::at(self.plan.heap_start + number * self.plan.arena_size);
            Transaction::new(&self.region, arena).format(first, (self.plan.arena_size / UNIT) as u32);
        }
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
    pub fn lent_address(&self, offset: usize) -> *const u8 {
        std::ptr::with_exposed_provenance(self.lent_base + offset)
    }

    #[inline]
    pub fn header(&self) -> &Header {
        self.region.at(0)
    }

    #[inline]
    pub fn arenas(&self) -> &[Arena] {
        self.region.slice(self.plan.arenas.0, self.plan.arenas.1)
    }

    pub fn arena_of(&self, block: Block) -> &Arena {
        &self.arenas()[(block.offset() - self.plan.heap_start) / self.plan.arena_size]
    }

    /// The block of each index page.
    #[inline]
    pub fn directory(&self) -> &[AtomicU32] {
        self.region.slice(self.plan.directory, self.plan.max_pages)
    }

    /// For each index page, a time no later than the first expiry in it.
    pub fn page_expiries(&self) -> &[AtomicU32] {
        self.region.slice(self.plan.directory + self.plan.max_pages * size_of::<AtomicU32>(), self.plan.max_pages)
    }

    pub fn tables(&self) -> &Tables {
        self.region.at(self.plan.tables)
    }

    /// `None` until there has been a follower.
    #[inline]
    pub fn board(&self) -> Option<&Board> {
        let offset = self.header().hot.board.load(Acquire) as usize;
        (offset != 0).then(|| self.region.at(offset))
    }

    /// Whether an entry may be served.
    #[inline(always)]
    pub fn is_live(&self, entry: &Entry, now: u32) -> bool {
        !entry.is_expired(now) || self.is_vouched_for(entry, now)
    }

    #[cold]
    #[inline(never)]
    fn is_vouched_for(&self, entry: &Entry, now: u32) -> bool {
        entry.deadline() >= now && entry.term().zip(self.board()).is_some_and(|(term, board)| board.trusts(term))
    }

    pub fn flights(&self) -> &Flights {
        &self.tables().flights
    }

    #[inline]
    pub fn roster(&self) -> Roster<'_> {
        Roster::at(&self.region, self.plan.roster, self.config.workers + GUEST_SEATS)
    }

    #[inline]
    pub fn slot(&self, seat: usize) -> &Slot {
        self.region.at(self.plan.slots + seat * size_of::<Slot>())
    }

    #[inline]
    fn annex_at(&self) -> (&Region, usize) {
        self.private_annex.as_ref().map_or((&self.region, self.plan.annex), |region| (region, 0))
    }

    #[inline]
    pub fn annex(&self) -> &Annex {
        let (region, offset) = self.annex_at();
        region.at(offset)
    }

    pub fn stands(&self) -> Roster<'_> {
        let (region, offset) = self.annex_at();
        Roster::at(region, offset + size_of::<Annex>(), STANDS)
    }

    /// Stands are numbered on from the seats, where either can own a flight.
    pub fn first_stand(&self) -> usize {
        self.resident_seats().end
    }

    pub fn seat_or_stand(&self, number: usize) -> &Seat {
        self.roster().seats.get(number).unwrap_or_else(|| &self.stands().seats[number - self.first_stand()])
    }

    /// Whether a forked child without a seat may still be using the entries that are flagged as stranded.
    pub fn has_heirs(&self) -> bool {
        let annex = self.annex();
        self.is_version_1()
            || annex.has_orphans.load(SeqCst) != 0
            || annex.heirs[..self.stands().used()].iter().any(|heir| heir.load(SeqCst) != 0)
    }

    /// The seats that a worker may keep.
    pub fn resident_seats(&self) -> std::ops::Range<usize> {
        GUEST_SEATS..GUEST_SEATS + self.config.workers
    }

    /// Every slot that has ever been used.
    #[inline]
    pub fn slots(&self) -> &[Slot] {
        self.region.slice(self.plan.slots, self.roster().used())
    }

    #[inline]
    pub fn entry(&self, block: Block) -> &Entry {
        self.region.at(block.offset())
    }

    #[inline]
    pub fn bytes(&self, class: Class) -> usize {
        self.arenas().iter().map(|arena| arena.bytes(class)).sum()
    }

    /// The bytes that may not be evicted.
    pub fn kept(&self) -> usize {
        self.bytes(Class::KeptEntry) + self.bytes(Class::KeptPiece)
    }

    /// The bytes in limbo.
    pub fn retired(&self) -> usize {
        self.arenas().iter().map(|arena| arena.limbo.bytes()).sum()
    }

    pub fn namespace_of(&self, entry: &Entry, key: &[u8]) -> Namespace {
        match self.tables().namespaces.are_in_use() {
            true => Namespace::of_key(entry.hash.load(Relaxed), self.digest(key)),
            false => Namespace::default(),
        }
    }

    #[inline]
    pub fn body_offset(&self, block: Block) -> usize {
        block.offset() + body_start(self.entry(block).key_len.load(Relaxed) as usize)
    }

    /// # Safety
    /// The entry must stay unfreed while the slice is in use: pinned, held, or linked in a locked line.
    #[inline(always)]
    pub unsafe fn key(&self, block: Block) -> &[u8] {
        let len = self.entry(block).key_len.load(Relaxed) as usize;
        // SAFETY: a key is written before its entry is linked, and not again until it is freed.
        unsafe { self.region.bytes(block.offset() + size_of::<Entry>(), len) }
    }

    /// The word that names the first piece of a scattered entry.
    pub fn first_piece(&self, block: Block) -> &AtomicU32 {
        self.region.at(self.body_offset(block))
    }

    pub fn piece(&self, block: Block) -> &Piece {
        self.region.at(block.offset())
    }

    /// The pieces of an entry that cannot be freed meanwhile.
    pub fn pieces(&self, block: Block) -> impl Iterator<Item = Block> {
        let first = self.entry(block).is(SCATTERED).then(|| Block::load(self.first_piece(block))).flatten();
        std::iter::successors(first, |&piece| Block::load(&self.piece(piece).next))
    }

    pub fn metadata(&self, block: Block) -> Metadata {
        let entry = self.entry(block);
        let pieces: usize = self.pieces(block).map(|piece| self.piece(piece).block.bytes()).sum();
        Metadata {
            hits: entry.hits.load(Relaxed),
            ttl: entry.ttl.load(Relaxed),
            created: entry.created.load(Relaxed),
            modified: entry.modified.load(Relaxed),
            accessed: entry.accessed.load(Relaxed),
            deleted: None,
            size: entry.block.bytes() + pieces,
        }
    }
}
