//! Writers' locks: a word that names the holder's seat.
//!
//! They are held for nanoseconds, so a waiter spins, then sleeps in short steps, and releasing is one plain store.
//! Between steps it asks the roster whether the holder is alive, and cleans up after it if not.

use super::memory::{Arena, Segment, Slot, Transaction};
use crate::fault;
use std::sync::atomic::{AtomicU32, Ordering::*};
use std::time::Duration;

const SPINS: u32 = 200;
const YIELDS: u32 = 4;

#[inline]
pub fn release(lock: &AtomicU32) {
    lock.store(0, Release);
    fault::point();
}

/// Cleans up a seat if its owner has died, and says whether it had. The layers above know how.
pub type Rescue = fn(&Segment, usize) -> bool;

/// The right to take locks in the name of one seat.
pub struct Locker<'c> {
    pub segment: &'c Segment,
    pub slot: &'c Slot,
    pub seat: usize,
    /// Whether it waits for a lock that a live process holds.
    pub patient: bool,
    rescue: Rescue,
}

impl<'c> Locker<'c> {
    pub fn new(segment: &'c Segment, seat: usize, rescue: Rescue) -> Self {
        Self { segment, slot: segment.slot(seat), seat, patient: true, rescue }
    }

    /// Cleans up `seat` if its owner has died.
    pub fn recover(&self, seat: usize) -> bool {
        seat != self.seat && (self.rescue)(self.segment, seat)
    }

    pub fn recover_all(&self) -> bool {
        let stands = (0..self.segment.stands().used()).map(|stand| self.segment.first_stand() + stand);
        (0..self.segment.roster().used()).chain(stands).filter(|&seat| self.recover(seat)).count() > 0
    }

    /// This worker's name in a lock word.
    #[inline]
    pub fn mark(&self) -> u32 {
        self.seat as u32 + 1
    }

    #[inline]
    pub fn try_acquire(&self, lock: &AtomicU32) -> bool {
        let acquired = lock.compare_exchange(0, self.mark(), AcqRel, Relaxed).is_ok();
        fault::point();
        acquired
    }

    /// Takes a lock. An impatient worker gives up on one that stays busy.
    #[inline]
    pub fn acquire(&self, lock: &AtomicU32) -> Option<()> {
        (self.try_acquire(lock) || self.wait_for(lock)).then_some(())
    }

    #[cold]
    fn wait_for(&self, lock: &AtomicU32) -> bool {
        for round in 0u32.. {
            for _ in 0..SPINS {
                if lock.load(Relaxed) == 0 && self.try_acquire(lock) {
                    return true;
                }
                std::hint::spin_loop();
            }
            let holder = (lock.load(Relaxed) as usize).checked_sub(1);
            if holder.is_none_or(|seat| self.recover(seat)) {
                continue;
            }
            if !self.patient {
                break;
            }
            match round.checked_sub(YIELDS) {
                None => std::thread::yield_now(),
                Some(sleeps) => std::thread::sleep(Duration::from_micros(20 << sleeps.min(7))),
            }
        }
        false
    }

    /// Runs one transaction under an arena's lock.
    #[inline]
    pub fn transact<T>(&self, arena: &'c Arena, update: impl FnOnce(&Transaction<'c>) -> T) -> Option<T> {
        self.acquire(&arena.lock)?;
        let result = update(&Transaction::new(&self.segment.region, arena));
        arena.commit();
        release(&arena.lock);
        Some(result)
    }
}
