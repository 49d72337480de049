//! One process's handle on the cache: taking a seat, leaving it, and cleaning up after a dead neighbour.

use super::index::LineGuard;
use super::layout::{Cache, GUEST_SEATS, Hot};
use super::lock::release;
use super::namespace::Namespace;
use super::pins::LocalPins;
use super::recall::Hints;
use super::slot::{Count, Slot};
use crate::flights::Flights;
use std::marker::PhantomData;
use std::sync::atomic::{AtomicU32, Ordering::*};
use std::time::Duration;

pub struct Worker<'c> {
    pub(super) cache: &'c Cache,
    pub(super) hot: &'c Hot,
    pub(super) directory: &'c [AtomicU32],
    pub(super) slot: &'c Slot,
    pub(super) seat: usize,
    pub(super) namespace: Namespace,
    /// The arena that it allocates from first.
    pub(super) home: usize,
    /// Whether it waits for a lock that a live process holds.
    pub(super) patient: bool,
    /// A bit for each `held` cell with an entry under construction. The other cells hold garbage.
    pub(super) drafts: u8,
    /// Flights that it owns.
    pub(super) claims: usize,
    /// Counts the chances to expand an array in a full cache, of which only some are taken.
    pub(super) chances: u32,
    /// The bytes that it may store before it looks how full the cache is.
    pub(super) headroom: usize,
    pub(super) pins: LocalPins,
    pub(super) hints: Hints<'c>,
    /// A seat's mutex belongs to a thread.
    thread_bound: PhantomData<*const ()>,
}

impl Cache {
    /// A worker that keeps its seat, or `None` if all are taken.
    pub fn join(&self) -> Option<Worker<'_>> {
        self.seat_among(GUEST_SEATS..GUEST_SEATS + self.config.workers)
    }

    /// A worker for one operation. It cannot borrow, and should be dropped at once: other guests wait for its seat.
    pub fn visit(&self) -> Worker<'_> {
        loop {
            match self.seat_among(0..GUEST_SEATS) {
                Some(worker) => return worker,
                None => std::thread::sleep(Duration::from_micros(50)),
            }
        }
    }

    fn seat_among(&self, seats: std::ops::Range<usize>) -> Option<Worker<'_>> {
        let (seat, died) = self.roster().claim(seats)?;
        let mut worker = Worker::new(self, seat);
        // Hands that started together would follow each other.
        _ = worker.slot.hand.compare_exchange(0, (seat as u32).wrapping_mul(0x9e37_79b1), Relaxed, Relaxed);
        if died {
            worker.impatiently(Worker::repair);
        }
        Some(worker)
    }
}

impl<'c> Worker<'c> {
    pub(super) fn new(cache: &'c Cache, seat: usize) -> Self {
        Self {
            cache,
            hot: &cache.header().hot,
            directory: cache.directory(),
            slot: cache.slot(seat),
            seat,
            namespace: Namespace::default(),
            home: seat.saturating_sub(GUEST_SEATS) % cache.arenas().len(),
            patient: true,
            drafts: 0,
            claims: 0,
            chances: 0,
            headroom: 0,
            pins: LocalPins::new(cache.capacity()),
            hints: Hints::new(),
            thread_bound: PhantomData,
        }
    }

    pub fn is_guest(&self) -> bool {
        self.seat < GUEST_SEATS
    }

    /// Gives back every borrowed value and claim, and does a share of the upkeep. It never waits.
    pub fn end_request(&mut self, now: u32) {
        self.impatiently(|worker| {
            worker.let_go();
            worker.upkeep(now);
        });
    }

    fn let_go(&mut self) {
        if std::mem::take(&mut self.claims) > 0 {
            self.cache.flights().land_all(self.seat);
        }
        Flights::set_awaited(self.cache.roster(), self.seat, None);
        if self.unpin_all() {
            self.drain_limbo();
        }
        self.dispose_garbage();
    }

    /// Cleans up `seat` if its owner has died.
    pub(super) fn recover(&self, seat: usize) -> bool {
        let seized = seat != self.seat && self.cache.roster().seize(seat);
        if seized {
            // Acting in the dead worker's name means that dying here changes nothing for the next one to try.
            Worker::new(self.cache, seat).impatiently(Worker::repair);
        }
        seized
    }

    pub(super) fn recover_all(&self) -> bool {
        (0..self.cache.roster().used()).filter(|&seat| self.recover(seat)).count() > 0
    }

    /// For when nobody else is running, and no dead worker may be left for later.
    pub(super) fn recover_fully(&self) {
        // Twice: garbage of one dead worker may have been behind a lock of the next.
        self.recover_all();
        self.recover_all();
    }

    /// Puts right whatever this seat's last owner was doing when it died. Each step can be repeated.
    fn repair(&mut self) {
        let is_mine = |lock: &AtomicU32| lock.load(Acquire) == self.mark();
        for arena in self.cache.arenas().iter().filter(|arena| is_mine(&arena.lock)) {
            arena.roll_back(&self.cache.region);
            release(&arena.lock);
        }
        // In this order: the old line of a split runs on into the new one until it is tidied.
        for number in [self.slot.line.load(Acquire), self.slot.new_line.load(Acquire)] {
            if number < self.hot.lines.load(Acquire) && is_mine(&self.line(number).lock) {
                let guard = LineGuard::held(self, number);
                guard.tidy();
                for cell in &self.slot.held {
                    if guard.entries().any(|block| block.raw() == cell.load(Relaxed)) {
                        cell.store(0, Release);
                    }
                }
            }
        }
        if is_mine(&self.cache.header().growth_lock) {
            release(&self.cache.header().growth_lock);
        }
        self.slot.count(Count::Recoveries);
        self.claims = 1;
        self.pins.assume_all_set();
        self.let_go();
    }
}

impl Drop for Worker<'_> {
    fn drop(&mut self) {
        self.patient = false;
        self.let_go();
        if self.slot.held.iter().all(|cell| cell.load(Relaxed) == 0) {
            self.cache.roster().vacate(self.seat);
        } else {
            self.cache.roster().abandon(self.seat);
        }
    }
}
