//! Computing a missing key once, however many workers want it.

use super::worker::Worker;
use crate::cache::memory::Segment;
use crate::cache::table::Stands;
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
    /// In whose name this process owns flights and waits for them: its stand if it has one, or else its seat.
    fn owner(&self) -> usize {
        Stands(self.table.segment).owner().unwrap_or(self.table.locker.seat)
    }

    pub fn take_turn(&mut self, key: &[u8]) -> Turn {
        let (segment, hash) = (self.table.segment, self.hash(key));
        let (flights, stands) = (segment.flights(), Stands(segment));
        loop {
            self.stop_waiting();
            // A guest is gone before its callback runs, so without a stand it could not make others wait.
            let boarding = match flights.find(hash) {
                Some((flight, seat)) => Boarding::Taken(flight, seat),
                None if self.is_guest() && stands.enter().is_none() => Boarding::Full,
                None => flights.board(hash, self.owner()),
            };
            match boarding {
                Boarding::Mine(flight) => {
                    match stands.owner() {
                        Some(_) => stands.count_claims(1),
                        None => self.table.claims += 1,
                    }
                    return Turn::Mine(Claim { flight, seat: self.owner() });
                }
                Boarding::Taken(_, seat) if self.table.locker.recover(seat) => continue,
                Boarding::Taken(flight, seat) => {
                    stands.relax();
                    Flights::set_awaited(segment.seat_or_stand(self.owner()), Some(flight));
                    if !flights.must_break_cycle(|number| segment.seat_or_stand(number), self.owner()) {
                        return Turn::Wait(Claim { flight, seat });
                    }
                }
                Boarding::Full => {}
            }
            self.stop_waiting();
            return Turn::Unguarded;
        }
    }

    /// To be called when a [`Turn::Wait`] is not followed by another turn.
    pub fn stop_waiting(&self) {
        Flights::set_awaited(self.table.segment.seat_or_stand(self.owner()), None);
        Stands(self.table.segment).relax();
    }

    /// A claim made by the parent of a fork stays the parent's.
    pub fn release(&mut self, claim: Claim) {
        let stands = Stands(self.table.segment);
        if stands.owner() == Some(claim.seat) {
            stands.count_claims(-1);
        } else if claim.seat == self.table.locker.seat && self.table.claims > 0 {
            self.table.claims -= 1;
        } else {
            return;
        }
        self.table.segment.flights().land(claim.flight, claim.seat);
        stands.relax();
    }
}

pub fn nap(segment: &Segment, claim: Claim) {
    segment.flights().wait(claim.flight, NAP);
}
