//! One process's hold on the space: its seat, the generation of its request, and the files that it is compiling.

use super::generation::Generation;
use super::layout::{Desk, PLACES, Script};
use super::lineage::Lineage;
use super::space::{CodeSpace, Count};
use crate::flights::{Boarding, Flight};
use crate::roster::Bequest;
use std::cell::Cell;
use std::marker::PhantomData;
use std::sync::atomic::{AtomicU64, Ordering::*};

pub struct Tenant<'s> {
    pub(super) space: &'s CodeSpace,
    desk: &'s Desk,
    seat: usize,
    claims: Cell<usize>,
    /// A seat's mutex belongs to a thread.
    thread_bound: PhantomData<*const ()>,
}

/// The right to compile a file for the cache. It ends with [`Tenant::release`], the request or the process.
/// The default keeps nobody else from it.
#[derive(Clone, Copy, Default)]
pub struct Claim(Option<Flight>);

impl CodeSpace {
    /// `None` if every seat is taken.
    pub fn join(&self) -> Option<Tenant<'_>> {
        let (seat, died) = self.roster().claim(0..self.config.workers)?;
        if died {
            self.clean(seat);
        }
        Some(self.tenant(seat))
    }

    fn tenant(&self, seat: usize) -> Tenant<'_> {
        Tenant { space: self, desk: &self.desks()[seat], seat, claims: Cell::new(0), thread_bound: PhantomData }
    }
}

impl<'s> Tenant<'s> {
    fn pin_current(&self, pin: &AtomicU64) -> Option<Generation<'s>> {
        let current = &self.space.header().current;
        loop {
            // Either this sees a renewal, or whoever reclaims after it sees the pin.
            let number = current.load(SeqCst);
            pin.store(number, SeqCst);
            if current.load(SeqCst) == number {
                return (number != 0).then(|| Generation::new(self.space, number));
            }
        }
    }

    /// Pins the current generation until [`Self::leave`]. `None` while the only place is being vacated.
    pub fn enter(&self, now: u32) -> Option<Generation<'s>> {
        self.desk.since.store(now, Relaxed);
        self.pin_current(&self.desk.pins[0]).or_else(|| {
            self.space.try_reclaim();
            self.pin_current(&self.desk.pins[0])
        })
    }

    /// Pins the generation of the lineage's set until [`Self::leave`]. `None` if it has no set.
    pub fn enter_set(&self, lineage: &Lineage, now: u32) -> Option<(Generation<'s>, &'s Script)> {
        self.desk.since.store(now, Relaxed);
        self.space.pin_set(lineage, &self.desk.pins[0])
    }

    pub fn leave(&self, now: u32) {
        if self.claims.take() > 0 {
            self.space.header().flights.land_all(self.seat);
        }
        let (header, number) = (self.space.header(), self.desk.pins[0].swap(0, SeqCst));
        let was_old = number != header.current.load(SeqCst);
        // The timed look is for generations whose last request was killed.
        if was_old || (self.space.live_generations() > 1 && header.reclaimed.swap(now, Relaxed) != now) {
            self.space.try_reclaim();
        }
    }

    /// Runs `visit` on the current generation, which may be newer than the request's.
    pub fn with_current<T>(&self, visit: impl FnOnce(Generation<'_>) -> T) -> Option<T> {
        let result = self.pin_current(&self.desk.pins[1]).map(visit);
        self.desk.pins[1].store(0, Release);
        result
    }

    /// Runs `visit` on every generation that a request may be using.
    pub fn with_each(&self, mut visit: impl FnMut(Generation<'_>)) {
        self.with_current(&mut visit);
        if self.space.live_generations() > 1 || self.space.header().current.load(SeqCst) == 0 {
            self.space.with_each_locked(visit);
        }
    }

    #[inline]
    pub fn count(&self, what: Count) {
        let counter = &self.desk.counters[what as usize];
        counter.store(counter.load(Relaxed) + 1, Relaxed);
    }

    /// `None` if another live worker is compiling this file.
    pub fn claim(&self, path: &[u8], variant: u64) -> Option<Claim> {
        let hash = self.space.hasher.hash_one((path, variant, self.desk.pins[0].load(Relaxed))) as u32;
        loop {
            match self.space.header().flights.board(hash, self.seat) {
                Boarding::Mine(flight) => {
                    self.claims.set(self.claims.get() + 1);
                    return Some(Claim(Some(flight)));
                }
                Boarding::Taken(_, seat) if seat != self.seat => self.space.recover(seat).then_some(())?,
                Boarding::Taken(..) | Boarding::Full => return Some(Claim(None)),
            }
        }
    }

    pub fn release(&self, claim: Claim) {
        if let Some(flight) = claim.0 {
            self.claims.set(self.claims.get().saturating_sub(1));
            self.space.header().flights.land(flight, self.seat);
        }
    }

    /// Before a fork in a request: sets a seat aside for the child, with this generation pinned in it.
    ///
    /// With no seat free, nothing could ever tell when the child has finished, so the generation is never given back.
    pub fn bequeath(&self) -> Option<Bequest> {
        let (header, number) = (self.space.header(), self.desk.pins[0].load(Relaxed));
        if number == 0 {
            return None;
        }
        let heir = self.space.join().map(std::mem::ManuallyDrop::new);
        match &heir {
            Some(heir) => heir.desk.pins[0].store(number, SeqCst),
            None => _ = header.stranded.fetch_or(1 << (number as usize % PLACES), SeqCst),
        }
        header.bequests.fetch_add(1, SeqCst);
        heir.map(|heir| self.space.roster().bequeath(heir.seat))
    }

    /// In the child of a fork: leaves the parent's seat alone, and takes the one set aside, unless that has lapsed.
    pub fn inherit(self, bequest: Bequest) -> Option<Self> {
        let space = std::mem::ManuallyDrop::new(self).space;
        space.roster().inherit(bequest).then(|| space.tenant(bequest.seat))
    }
}

impl Drop for Tenant<'_> {
    fn drop(&mut self) {
        self.leave(0);
        self.space.roster().vacate(self.seat);
    }
}
