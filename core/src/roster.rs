//! Who is using a segment. Each worker has a seat, and holds the seat's robust mutex for as long as it lives.
//!
//! A taken seat whose mutex can be locked has lost its owner, whatever became of the PID. Locking it is also the sole
//! right to clean up after that owner, and that right passes on if the cleaner dies too.
//!
//! Where the kernel does not release a dead thread's mutexes, an owner signs its seat, and those in the same PID
//! namespace look for its id instead.

use crate::os::mutex::{RobustMutex, has_robust_mutexes};
use crate::os::{process, region::Region, time};
use crate::shared_struct;
use std::ops::Range;
use std::sync::atomic::{AtomicU32, AtomicU64, Ordering::*};
use std::time::Duration;

/// The most workers that a roster can be asked to seat.
pub const MAX_WORKERS: usize = 16_000;

const VACANT: u64 = 0;
const TAKEN: u64 = 1;
/// How long a seat set aside for a child waits for it. Nothing tells the parent's fork handlers that the fork failed.
const BEQUEST_NANOS: i64 = 30_000_000_000;

shared_struct! {
    #[repr(align(64))]
    pub struct Seat {
        mutex: RobustMutex,
        /// `VACANT`, `TAKEN`, or the boot time until which it is kept for a child.
        state: AtomicU64,
        /// The flight that the owner is waiting for, plus one.
        pub awaits: AtomicU32,
        /// The [`signature`] of the last owner that had to sign, or 0.
        signed: AtomicU32,
    }
}
const _: () = assert!(size_of::<Seat>() == 64);

/// It matches only for the same thread id in the same PID namespace, and is never 0.
fn signature(thread: u32) -> u32 {
    (process::pid_namespace().wrapping_mul(0x9e37_79b1) ^ thread) | 1 << 31
}

impl Seat {
    fn is_kept(&self) -> bool {
        let state = self.state.load(Acquire);
        state > TAKEN && state as i64 > time::boot_nanos()
    }

    fn try_lock(&self) -> bool {
        // Trying a mutex that is owned is not harmless. Were this thread killed in the attempt, the kernel would release
        // the mutex of an owner that has the same id in another PID namespace.
        if let Some(owner) = self.mutex.owner() {
            let signed = self.signed.load(Acquire);
            if signed == 0 || signed != signature(owner) || !process::has_ended(owner) {
                return false;
            }
            self.mutex.mark_dead(owner);
        }
        let signed = if has_robust_mutexes() { 0 } else { signature(process::thread_id()) };
        // Before, in case it is killed in between, and after, in case a rival has signed meanwhile.
        let before = self.signed.load(Acquire);
        if self.mutex.owner().is_some() || self.signed.compare_exchange(before, signed, AcqRel, Acquire).is_err() {
            return false;
        }
        let is_locked = self.mutex.try_lock();
        match is_locked {
            true => self.signed.store(signed, Release),
            false => _ = self.signed.compare_exchange(signed, before, AcqRel, Relaxed),
        }
        is_locked
    }

    fn try_take(&self) -> bool {
        if self.is_kept() || !self.try_lock() {
            return false;
        }
        let kept = self.is_kept();
        if kept {
            self.mutex.unlock();
        }
        !kept
    }
}

/// A seat set aside by a process about to fork, for the child to take.
#[derive(Clone, Copy)]
pub struct Bequest {
    pub(crate) seat: usize,
    token: u64,
}

#[derive(Clone, Copy)]
pub struct Roster<'r> {
    /// One more than the highest seat ever taken.
    used: &'r AtomicU32,
    pub seats: &'r [Seat],
}

impl<'r> Roster<'r> {
    pub const fn size(seats: usize) -> usize {
        (seats + 1) * size_of::<Seat>()
    }

    #[inline]
    pub fn at(region: &'r Region, offset: usize, seats: usize) -> Self {
        Self { used: region.at(offset), seats: region.slice(offset + size_of::<Seat>(), seats) }
    }

    /// For a new roster, or one that nobody is using. Whoever had a seat, or was to get one, counts as dead.
    pub fn init(self) {
        for seat in self.seats {
            seat.mutex.init();
            seat.state.fetch_min(TAKEN, Relaxed);
        }
    }

    #[inline]
    pub fn used(self) -> usize {
        self.used.load(Acquire) as usize
    }

    pub fn is_taken(self, seat: usize) -> bool {
        self.seats[seat].state.load(Acquire) != VACANT
    }

    /// Takes the first seat without a live owner. The flag says that its last owner died there.
    pub fn claim(self, among: Range<usize>) -> Option<(usize, bool)> {
        let seat = among.into_iter().find(|&seat| self.seats[seat].try_take())?;
        self.used.fetch_max(seat as u32 + 1, SeqCst);
        Some((seat, self.seats[seat].state.swap(TAKEN, AcqRel) != VACANT))
    }

    /// Takes `seat` if its owner has died.
    pub fn seize(self, seat: usize) -> bool {
        let seized = self.is_taken(seat) && self.seats[seat].try_take();
        if seized {
            self.seats[seat].state.store(TAKEN, Release);
        }
        seized
    }

    pub fn vacate(self, seat: usize) {
        self.seats[seat].state.store(VACANT, Release);
        self.seats[seat].mutex.unlock();
    }

    /// Leaves a seat as a dead owner would, for somebody else to finish cleaning.
    pub fn abandon(self, seat: usize) {
        self.seats[seat].mutex.unlock();
    }

    /// Leaves a seat, with all that it holds, to the child of the coming fork.
    pub fn bequeath(self, seat: usize) -> Bequest {
        let token = (time::boot_nanos() + BEQUEST_NANOS) as u64;
        self.seats[seat].state.store(token, Release);
        self.seats[seat].mutex.unlock();
        Bequest { seat, token }
    }

    /// Takes the seat that the parent set aside. It fails only if the child was stopped until the bequest lapsed.
    pub fn inherit(self, bequest: Bequest) -> bool {
        let seat = &self.seats[bequest.seat];
        while seat.state.load(Acquire) == bequest.token {
            if seat.try_lock() {
                let ours = seat.state.compare_exchange(bequest.token, TAKEN, AcqRel, Acquire).is_ok();
                if !ours {
                    seat.mutex.unlock();
                }
                return ours;
            }
            std::thread::sleep(Duration::from_micros(50));
        }
        false
    }
}
