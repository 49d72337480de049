//! Who is computing which key, so that one worker does it while the others wait or go their own way.
//!
//! A flight is one word: `tag | waited | seat + 1`. Its owner runs arbitrary code, so nothing else waits on it.

use crate::os::futex;
use crate::roster::Seat;
use crate::shared_struct;
use std::sync::atomic::{AtomicU32, Ordering::*};
use std::time::Duration;

const SETS: usize = 256;
const WAYS: usize = 16;
pub const OWNER: u32 = (1 << 14) - 1;
const WAITED: u32 = 1 << 14;
const TAG: u32 = !(OWNER | WAITED);

shared_struct! {
    #[repr(align(64))]
    pub struct Flights {
        cells: [AtomicU32; SETS * WAYS],
    }
}

/// A place in the table of flights.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Flight(usize);

pub enum Boarding {
    Mine(Flight),
    /// That seat is computing the key. It may be the caller's own.
    Taken(Flight, usize),
    /// Too many keys of this set are in flight to record another.
    Full,
}

fn owner(word: u32) -> Option<usize> {
    ((word & OWNER) as usize).checked_sub(1)
}

impl Flights {
    fn set(hash: u32) -> std::ops::Range<usize> {
        let first = hash as usize % SETS * WAYS;
        first..first + WAYS
    }

    fn find_except(&self, hash: u32, except: usize) -> Option<(Flight, usize)> {
        Self::set(hash).filter(|&cell| cell != except).find_map(|cell| {
            let word = self.cells[cell].load(SeqCst);
            Some((Flight(cell), owner(word).filter(|_| word & TAG == hash & TAG)?))
        })
    }

    /// The flight of this key and its owner's seat.
    pub fn find(&self, hash: u32) -> Option<(Flight, usize)> {
        self.find_except(hash, usize::MAX)
    }

    pub fn board(&self, hash: u32, seat: usize) -> Boarding {
        if let Some((flight, owner)) = self.find(hash) {
            return Boarding::Taken(flight, owner);
        }
        let word = hash & TAG | (seat as u32 + 1);
        let Some(cell) =
            Self::set(hash).find(|&cell| self.cells[cell].compare_exchange(0, word, SeqCst, SeqCst).is_ok())
        else {
            return Boarding::Full;
        };
        // Two workers may have taken different cells at once. At least one sees the other here, and gives way.
        match self.find_except(hash, cell) {
            Some((flight, owner)) => {
                self.land(Flight(cell), seat);
                Boarding::Taken(flight, owner)
            }
            None => Boarding::Mine(Flight(cell)),
        }
    }

    /// Ends a flight, if `seat` owns it.
    pub fn land(&self, flight: Flight, seat: usize) {
        let cell = &self.cells[flight.0];
        if owner(cell.load(Acquire)) == Some(seat) && cell.swap(0, SeqCst) & WAITED != 0 {
            futex::wake_all(cell);
        }
    }

    pub fn land_all(&self, seat: usize) {
        (0..self.cells.len()).for_each(|cell| self.land(Flight(cell), seat));
    }

    /// Sleeps until the flight ends, a signal arrives or `timeout` has passed.
    pub fn wait(&self, flight: Flight, timeout: Duration) {
        let cell = &self.cells[flight.0];
        if let Ok(word) = cell.fetch_update(SeqCst, SeqCst, |word| (word != 0).then_some(word | WAITED)) {
            futex::wait(cell, word | WAITED, timeout);
        }
    }

    /// Records what `seat` waits for, for [`Self::must_break_cycle`].
    pub fn set_awaited(seat: &Seat, flight: Option<Flight>) {
        seat.awaits.store(flight.map_or(0, |flight| flight.0 as u32 + 1), SeqCst);
    }

    /// Whether `seat` is the lowest in a ring of workers that wait for each other, and so the one to stop waiting.
    pub fn must_break_cycle<'s>(&self, seats: impl Fn(usize) -> &'s Seat, seat: usize) -> bool {
        let mut at = seat;
        for _ in 0..self.cells.len() {
            let awaited = (seats(at).awaits.load(SeqCst) as usize).checked_sub(1);
            match awaited.and_then(|cell| owner(self.cells[cell].load(SeqCst))) {
                Some(next) if next > seat => at = next,
                next => return next == Some(seat),
            }
        }
        false
    }
}
