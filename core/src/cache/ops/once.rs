//! Computing a missing key once, however many workers want it.

use super::worker::Worker;
use crate::cache::memory::Segment;
use crate::flights::{Boarding, Flight, Flights};
use std::time::Duration;

/// How soon a waiter notices that the owner has died, or that it is in a deadlock.
const NAP: Duration = Duration::from_millis(20);

/// The right to compute a key. It ends with [`Worker::release`], with the request, or with the process.
#[derive(Clone, Copy)]
pub struct Claim {
    flight: Flight,
    seat: usize,
}

pub enum Turn {
    /// Compute the key, then release the claim.
    Mine(Claim),
    /// Compute the key without a claim: waiting could never end, or the claim cannot be recorded.
    Unguarded,
    /// Another worker is at it. Call [`Cache::nap`](crate::cache::Cache::nap), look the key up, and ask again.
    Wait(Claim),
}

impl Worker<'_> {
    pub fn take_turn(&mut self, key: &[u8]) -> Turn {
        let (flights, roster, hash) = (self.table.segment.flights(), self.table.segment.roster(), self.hash(key));
        loop {
            self.stop_waiting();
            // A guest is gone before its callback runs, so it can wait for others but not make them wait.
            let boarding = match self.is_guest() {
                true => flights.find(hash).map_or(Boarding::Full, |(flight, seat)| Boarding::Taken(flight, seat)),
                false => flights.board(hash, self.table.locker.seat),
            };
            match boarding {
                Boarding::Mine(flight) => {
                    self.table.claims += 1;
                    return Turn::Mine(Claim { flight, seat: self.table.locker.seat });
                }
                Boarding::Full => return Turn::Unguarded,
                Boarding::Taken(_, seat) if self.table.locker.recover(seat) => {}
                Boarding::Taken(flight, seat) => {
                    Flights::set_awaited(roster, self.table.locker.seat, Some(flight));
                    if !flights.must_break_cycle(roster, self.table.locker.seat) {
                        return Turn::Wait(Claim { flight, seat });
                    }
                    self.stop_waiting();
                    return Turn::Unguarded;
                }
            }
        }
    }

    /// To be called when a [`Turn::Wait`] is not followed by another turn.
    pub fn stop_waiting(&self) {
        Flights::set_awaited(self.table.segment.roster(), self.table.locker.seat, None);
    }

    /// A claim made by the parent of a fork stays the parent's.
    pub fn release(&mut self, claim: Claim) {
        if claim.seat == self.table.locker.seat && self.table.claims > 0 {
            self.table.claims -= 1;
            self.table.segment.flights().land(claim.flight, self.table.locker.seat);
        }
    }
}

pub fn nap(segment: &Segment, claim: Claim) {
    segment.flights().wait(claim.flight, NAP);
}
