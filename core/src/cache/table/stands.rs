//! Stands: proof of life for a process that has no seat, while others depend on it.
//!
//! A guest takes one while it computes a key, so that the others wait for it and take over if it dies. A forked child
//! that found no seat gets one for the loans that it inherits, so that they come back when it ends.

use crate::cache::memory::{STANDS, Segment, Standing};
use crate::flights::Flights;
use crate::roster::Bequest;
use std::sync::atomic::Ordering::*;

#[derive(Clone, Copy)]
pub struct Stands<'c>(pub &'c Segment);

impl Stands<'_> {
    fn take(self) -> Option<usize> {
        // A process of version 1 would take its number for that of a seat.
        (!self.0.is_version_1()).then_some(())?;
        let (stand, died) = self.0.stands().claim(0..STANDS)?;
        if died {
            self.clean(stand);
        }
        Some(stand)
    }

    fn clean(self, stand: usize) {
        self.0.flights().land_all(self.0.first_stand() + stand);
        Flights::set_awaited(&self.0.stands().seats[stand], None);
        self.0.annex().heirs[stand].store(0, SeqCst);
    }

    /// Cleans up a stand if its owner has died.
    pub(super) fn rescue(self, stand: usize) -> bool {
        let seized = self.0.stands().seize(stand);
        if seized {
            self.clean(stand);
            self.0.stands().vacate(stand);
        }
        seized
    }

    /// This process's stand, as the owner of flights.
    pub fn owner(self) -> Option<usize> {
        self.0.standing.get().stand.map(|stand| self.0.first_stand() + stand)
    }

    /// As [`Self::owner`], but it takes a stand if need be.
    pub fn enter(self) -> Option<usize> {
        let standing = self.0.standing.get();
        self.0.standing.set(Standing { stand: standing.stand.or_else(|| self.take()), ..standing });
        self.owner()
    }

    pub fn count_claims(self, change: isize) {
        let standing = self.0.standing.get();
        self.0.standing.set(Standing { claims: standing.claims.saturating_add_signed(change), ..standing });
    }

    /// Gives the stand up if nothing depends on it.
    pub fn relax(self) {
        if let Standing { stand: Some(stand), claims: 0, is_heir: false } = self.0.standing.get() {
            self.0.standing.take();
            self.0.stands().vacate(stand);
        }
    }

    #[inline]
    pub fn end_request(self) {
        if let Some(stand) = self.0.standing.take().stand {
            self.clean(stand);
            self.0.stands().vacate(stand);
        }
    }

    /// Before a fork whose child will use stranded entries. Without a stand, they last until nobody is attached.
    pub fn bequeath(self) -> Option<Bequest> {
        if !self.0.has_heirs() {
            self.0.header().stranded.store(0, Relaxed);
        }
        let Some(stand) = self.take() else {
            self.0.annex().has_orphans.store(1, SeqCst);
            return None;
        };
        self.0.annex().heirs[stand].store(1, SeqCst);
        // A writer could look at the child's stand too early and then at this process's too late.
        self.0.header().handovers.fetch_add(1, SeqCst);
        Some(self.0.stands().bequeath(stand))
    }

    /// In the child of a fork: leaves the parent's stand alone. `false` if the bequest has lapsed.
    pub fn inherit(self, bequest: Option<Bequest>) -> bool {
        let stand = bequest.filter(|&bequest| self.0.stands().inherit(bequest)).map(|bequest| bequest.seat);
        self.0.standing.set(Standing { stand, claims: 0, is_heir: stand.is_some() });
        stand.is_some() == bequest.is_some()
    }
}
