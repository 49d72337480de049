//! The mapping: its creation, and the figures that belong to no one generation.

use super::layout::{Config, Desk, Header, PLACES, Plan};
use crate::os::huge::{HUGE_PAGE, Promoter};
use crate::os::region::{Backing, Region};
use crate::roster::{MAX_WORKERS, Roster};
use std::io;
use std::sync::atomic::Ordering::*;

#[derive(Clone, Copy)]
pub enum Count {
    Hits,
    Misses,
    /// Misses on files that the configuration excludes.
    Excluded,
    /// Scripts read from the file cache, and written to it.
    Restored,
    Saved,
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
        let plan = Plan::new(&config);
        let desks = size_of::<Header>() + Roster::size(config.workers);
        let generations = (desks + config.workers * size_of::<Desk>()).next_multiple_of(HUGE_PAGE);
        // The sparse mapping would succeed at any size, and fail as SIGBUS later.
        drop(Region::reserved(config.size, &Backing::Anonymous)?);
        let len = generations + plan.places * plan.end;
        let region = if config.is_private { Region::private(len) } else { Region::sparse(len) }?;
        let seed = || getrandom::u64().map_err(|error| io::Error::other(error.to_string()));
        let hasher = ahash::RandomState::with_seeds(seed()?, seed()?, seed()?, seed()?);
        let promoter = Promoter::new(config.huge_pages && !config.is_private);
        let space = Self { region, promoter, config, plan, hasher, desks, generations };

        let header = space.header();
        header.write_lock.init();
        space.roster().init();
        header.started.store(now, Relaxed);
        header.serial.store(1, Relaxed);
        header.places[0].store(PLACES as u64, Relaxed);
        header.current.store(PLACES as u64, Release);
        (0..plan.places).for_each(|place| space.set_writable(place, false));
        if space.config.is_private && space.config.huge_pages {
            let code = plan.code.next_multiple_of(HUGE_PAGE);
            space.region.prefer_huge_pages(space.start_of(0) + code, plan.end - code);
        }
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

    pub(super) fn clean(&self, seat: usize) {
        self.header().flights.land_all(seat);
        self.desks()[seat].pins.iter().for_each(|pin| pin.store(0, Release));
    }

    /// Frees `seat` if its owner has died.
    pub(super) fn recover(&self, seat: usize) -> bool {
        let seized = self.roster().seize(seat);
        if seized {
            self.clean(seat);
            self.roster().vacate(seat);
        }
        seized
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
