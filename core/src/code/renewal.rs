//! Opening the next generation, and giving old ones back.
//!
//! A reset that finds every place held starts a new era within the current generation instead. Where address space is
//! so scarce that there is one place, a full generation is closed: new requests run uncached until its last has ended.

use super::generation::Generation;
use super::layout::{Full, PLACES};
use super::space::CodeSpace;
use super::writer::WriteLock;
use crate::fault;
use std::sync::atomic::Ordering::*;

/// The only place is not closed while it has a request that is older than this, and so may go on for long.
const BRIEF_SECONDS: u32 = 2;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Cause {
    Memory,
    Keys,
    Reset,
}

impl CodeSpace {
    pub fn renewals(&self, cause: Cause) -> u32 {
        self.header().renewals[cause as usize].load(Relaxed)
    }

    /// When the current generation was opened, or 0 for the first.
    pub fn renewed(&self) -> u32 {
        self.header().renewed.load(Relaxed)
    }

    pub(super) fn try_reclaim(&self) {
        match WriteLock::try_take(self) {
            Some(lock) if self.header().current.load(SeqCst) == 0 => _ = self.open_next(&lock),
            Some(lock) => self.reclaim(&lock),
            None => {}
        }
    }

    fn reclaim(&self, _lock: &WriteLock) {
        let header = self.header();
        for (place, cell) in header.places.iter().enumerate() {
            let (number, bequests) = (cell.load(Relaxed), header.bequests.load(SeqCst));
            let pins = |seat: usize| self.desks()[seat].pins.iter().any(|pin| pin.load(SeqCst) == number);
            let in_use = number == 0
                || number == header.current.load(SeqCst)
                || self.is_held_by_a_set(number)
                || (0..self.roster().used()).any(|seat| pins(seat) && !self.recover(seat))
                // A fork meanwhile may have moved a pin to a seat that was already passed.
                || header.bequests.load(SeqCst) != bequests
                || header.stranded.load(SeqCst) & 1 << place != 0;
            if !in_use {
                self.set_writable(place, true);
                // SAFETY: the generation is not current and nobody pins it.
                unsafe { self.region.discard(self.start_of(place), self.plan.end) };
                self.set_writable(place, false);
                fault::point();
                cell.store(0, Release);
            }
        }
    }

    pub(super) fn with_each_locked(&self, visit: impl FnMut(Generation<'_>)) {
        // The lock keeps them from being given back.
        if let Some(_lock) = WriteLock::take(self) {
            let numbers = self.header().places.iter().map(|number| number.load(Relaxed));
            numbers.filter(|&number| number != 0).map(|number| Generation::new(self, number)).for_each(visit);
        }
    }

    /// `false` if slow requests still hold every place.
    fn open_next(&self, lock: &WriteLock) -> bool {
        let header = self.header();
        self.reclaim(lock);
        let Some(place) = (0..self.plan.places).find(|&place| header.places[place].load(Relaxed) == 0) else {
            return false;
        };
        let number = (header.serial.fetch_add(1, Relaxed) + 1) * PLACES as u64 + place as u64;
        header.places[place].store(number, Release);
        fault::point();
        header.current.store(number, SeqCst);
        fault::point();
        true
    }

    fn close_the_only_place(&self, _lock: &WriteLock, now: u32) -> bool {
        let is_slow = |seat: usize| {
            let desk = &self.desks()[seat];
            desk.pins[0].load(SeqCst) != 0 && now.saturating_sub(desk.since.load(Relaxed)) > BRIEF_SECONDS
        };
        let may_close = self.plan.places == 1
            && self.header().stranded.load(SeqCst) == 0
            && !self.is_held_by_a_set(self.header().current.load(SeqCst))
            && (0..self.roster().used()).all(|seat| !is_slow(seat) || self.recover(seat));
        if may_close {
            self.header().current.store(0, SeqCst);
            fault::point();
        }
        may_close
    }

    fn count_renewal(&self, cause: Cause, now: u32) {
        let header = self.header();
        header.renewals[cause as usize].fetch_add(1, Relaxed);
        header.renewed.store(now, Relaxed);
        header.baseline.iter().enumerate().for_each(|(counter, base)| base.store(self.total(counter), Relaxed));
    }
}

impl Generation<'_> {
    /// Makes every later request start afresh, and changes nothing for a running one. Call it on the current generation.
    pub fn reset(self, now: u32) {
        if !WriteLock::take(self.space).is_some_and(|lock| self.space.open_next(&lock)) {
            self.header().era.fetch_add(1, SeqCst);
        }
        self.space.count_renewal(Cause::Reset, now);
    }

    /// Reports that something did not fit, and says whether later requests will get a new generation.
    ///
    /// A refusal stands for the rest of the second.
    pub fn make_room(self, full: Full, now: u32) -> bool {
        if !self.is_current() {
            return true;
        }
        if self.header().considered[usize::from(full == Full::Strings)].swap(now, Relaxed) == now {
            return false;
        }
        let Some(lock) = WriteLock::take(self.space).filter(|_| self.is_current()) else { return !self.is_current() };
        if !self.is_worth_replacing(full, now) {
            return false;
        }
        let is_renewed = self.space.open_next(&lock) || self.space.close_the_only_place(&lock, now);
        if is_renewed {
            self.remember_scripts();
            self.space.count_renewal(if full == Full::Keys { Cause::Keys } else { Cause::Memory }, now);
        }
        is_renewed
    }

    /// Stops further attempts to store anything here, and says whether that is news.
    pub fn mark_full(self, full: Full) -> bool {
        self.header().full.swap(full as u32 + 1, Relaxed) == 0
    }
}
