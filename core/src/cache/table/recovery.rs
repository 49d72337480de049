//! Taking a seat, leaving it, and cleaning up after a worker that died in one.

use super::entries::Table;
use super::stands::Stands;
use crate::cache::index::LineGuard;
use crate::cache::loans::Pins;
use crate::cache::locks::release;
use crate::cache::memory::{Count, Segment};
use crate::flights::Flights;
use crate::roster::Bequest;
use std::mem::ManuallyDrop;
use std::ops::Range;
use std::sync::atomic::{AtomicU32, Ordering::*};
use std::time::Duration;

fn rescue(segment: &Segment, seat: usize) -> bool {
    if let Some(stand) = seat.checked_sub(segment.first_stand()) {
        return Stands(segment).rescue(stand);
    }
    let seized = segment.roster().seize(seat);
    if seized {
        // Acting in the dead worker's name means that dying here changes nothing for the next one to try.
        Table::new(segment, seat, rescue).impatiently(Table::repair);
    }
    seized
}

impl<'c> Table<'c> {
    /// `None` if all of these seats are taken.
    pub fn seated(segment: &'c Segment, seats: Range<usize>) -> Option<Self> {
        let (seat, died) = segment.roster().claim(seats)?;
        let mut table = Self::new(segment, seat, rescue);
        // Hands that started together would follow each other.
        _ = table.slot.hand.compare_exchange(0, (seat as u32).wrapping_mul(0x9e37_79b1), Relaxed, Relaxed);
        if died {
            table.impatiently(Self::repair);
            // Its first request is still to come.
            table.pins = Pins::new(segment, seat);
        }
        Some(table)
    }

    /// Waits for one of these seats.
    pub fn awaited(segment: &'c Segment, choices: &[Range<usize>]) -> Self {
        loop {
            match choices.iter().find_map(|seats| Self::seated(segment, seats.clone())) {
                Some(table) => return table,
                None => std::thread::sleep(Duration::from_micros(50)),
            }
        }
    }

    /// Gives up its seat, and only then waits for one of these.
    #[cold]
    pub fn move_to(&mut self, seats: Range<usize>) {
        self.leave();
        std::mem::forget(std::mem::replace(self, Self::awaited(self.segment, &[seats])));
    }

    fn leave(&mut self) {
        self.locker.patient = false;
        self.let_go();
        if self.slot.held.iter().all(|cell| cell.load(Relaxed) == 0) {
            self.segment.roster().vacate(self.locker.seat);
        } else {
            self.segment.roster().abandon(self.locker.seat);
        }
    }

    /// Before a fork: sets a seat aside for the child, with this worker's loans already pinned in it.
    pub fn bequeath(&self) -> Option<Bequest> {
        let heir = ManuallyDrop::new(Self::seated(self.segment, self.segment.resident_seats())?);
        self.pins.bequeath(heir.locker.seat);
        Some(self.segment.roster().bequeath(heir.locker.seat))
    }

    /// In the child of a fork: leaves the parent's seat alone, and takes the one set aside.
    pub fn inherit(self, bequest: Bequest) -> Option<Self> {
        let parent = ManuallyDrop::new(self);
        parent.segment.roster().inherit(bequest).then(|| {
            let mut heir = Self::new(parent.segment, bequest.seat, rescue);
            heir.pins.inherit(&parent.pins);
            heir
        })
    }

    /// Gives back every borrowed value and claim.
    pub fn let_go(&mut self) {
        if std::mem::take(&mut self.claims) > 0 {
            self.segment.flights().land_all(self.locker.seat);
        }
        Flights::set_awaited(self.segment.seat_or_stand(self.locker.seat), None);
        // Not all of limbo, or every request would pay for what resident workers hold there. Upkeep finds the rest.
        if let retired @ 1.. = self.pins.unpin_all() {
            self.reclaimer().sift_limbo(64 + 2 * retired);
        }
        self.reclaimer().dispose_garbage();
    }

    /// For when nobody else is running, and no dead worker may be left for later.
    pub fn recover_fully(&self) {
        // Twice: garbage of one dead worker may have been behind a lock of the next.
        self.locker.recover_all();
        self.locker.recover_all();
    }

    /// Puts right whatever this seat's last owner was doing when it died. Each step can be repeated.
    fn repair(&mut self) {
        let is_mine = |lock: &AtomicU32| lock.load(Acquire) == self.locker.mark();
        for arena in self.segment.arenas().iter().filter(|arena| is_mine(&arena.lock)) {
            arena.roll_back(&self.segment.region);
            release(&arena.lock);
        }
        // In this order: the old line of a split runs on into the new one until it is tidied.
        for number in [self.slot.line.load(Acquire), self.slot.new_line.load(Acquire)] {
            if number < self.index.lines() && is_mine(&self.index.line(number).lock) {
                let guard = LineGuard::held(&self.index, number);
                guard.tidy();
                for cell in &self.slot.held {
                    if guard.entries().any(|block| block.raw() == cell.load(Relaxed)) {
                        cell.store(0, Release);
                    }
                }
            }
        }
        if is_mine(&self.segment.header().chore_lock) {
            release(&self.segment.header().chore_lock);
        }
        self.slot.count(Count::Recoveries);
        self.claims = 1;
        self.pins.assume_all_set();
        self.let_go();
    }
}

impl Drop for Table<'_> {
    fn drop(&mut self) {
        self.leave();
    }
}
