//! Writers' locks: a word that names the holder's seat.
//!
//! They are held for nanoseconds, so a waiter spins, then sleeps in short steps, and releasing is one plain store.
//! Between steps it asks the roster whether the holder is alive, and cleans up after it if not.

use super::heap::{Arena, Transaction};
use super::worker::Worker;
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

impl<'c> Worker<'c> {
    /// This worker's name in a lock word.
    #[inline]
    pub(super) fn mark(&self) -> u32 {
        self.seat as u32 + 1
    }

    #[inline]
    pub(super) fn try_acquire(&self, lock: &AtomicU32) -> bool {
        let acquired = lock.compare_exchange(0, self.mark(), AcqRel, Relaxed).is_ok();
        fault::point();
        acquired
    }

    /// Takes a lock. An impatient worker gives up on one that stays busy.
    #[inline]
    pub(super) fn acquire(&self, lock: &AtomicU32) -> Option<()> {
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
    pub(super) fn transact<T>(&self, arena: &'c Arena, update: impl FnOnce(&Transaction<'c>) -> T) -> Option<T> {
        self.acquire(&arena.lock)?;
        let result = update(&Transaction::new(&self.cache.region, arena));
        arena.commit();
        release(&arena.lock);
        Some(result)
    }

    /// Runs optional work on behalf of a reader, which must never wait for another process.
    pub(super) fn impatiently<T>(&mut self, work: impl FnOnce(&mut Self) -> T) -> T {
        let patient = std::mem::replace(&mut self.patient, false);
        let result = work(self);
        self.patient = patient;
        result
    }
}
