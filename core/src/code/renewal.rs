//! Opening the next generation, deciding when a full one is worth replacing, and giving old ones back.
//!
//! The code of a past release is never invalidated, merely never asked for again, so nothing tells it from code that is
//! still wanted. Each script therefore gets the benefit of the doubt once: a full generation is replaced if enough of
//! it has not been dropped and loaded again before. A working set that is simply too large soon consists of reloaded
//! scripts only, and the generation stays.

use super::catalog::Script;
use super::generation::Generation;
use super::space::{CodeSpace, HISTORY_WORDS, PLACES};
use super::writer::{Full, WriteLock};
use crate::fault;
use std::sync::atomic::{AtomicU64, Ordering::*};

/// Idle scripts are worth a renewal once they are this share of the code.
const IDLE_SHARE: f64 = 0.25;
/// The history is emptied before one lookup in thirty becomes a false match.
const MOST_REMEMBERED: u32 = 100_000;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Cause {
    Memory,
    Keys,
    Reset,
}

impl CodeSpace {
    fn history_bits(&self, fingerprint: u64) -> [(&AtomicU64, u64); 2] {
        [fingerprint, fingerprint >> 32]
            .map(|hash| (&self.header().history[(hash >> 6) as usize % HISTORY_WORDS], 1 << (hash & 63)))
    }

    pub(super) fn remembers(&self, fingerprint: u64) -> bool {
        self.history_bits(fingerprint).iter().all(|(word, bit)| word.load(Relaxed) & bit != 0)
    }

    fn remember(&self, fingerprint: u64) {
        let header = self.header();
        if header.remembered.fetch_add(1, Relaxed) >= MOST_REMEMBERED {
            header.history.iter().for_each(|word| word.store(0, Relaxed));
            header.remembered.store(0, Relaxed);
        }
        self.history_bits(fingerprint).iter().for_each(|(word, bit)| _ = word.fetch_or(*bit, Relaxed));
    }

    pub fn renewals(&self, cause: Cause) -> u32 {
        self.header().renewals[cause as usize].load(Relaxed)
    }

    /// When the current generation was opened, or 0 for the first.
    pub fn renewed(&self) -> u32 {
        self.header().renewed.load(Relaxed)
    }

    pub(super) fn try_reclaim(&self) {
        if let Some(lock) = WriteLock::try_take(self) {
            self.reclaim(&lock);
        }
    }

    fn reclaim(&self, _lock: &WriteLock) {
        let header = self.header();
        for (place, cell) in header.places.iter().enumerate() {
            let (number, bequests) = (cell.load(Relaxed), header.bequests.load(SeqCst));
            let pins = |seat: usize| self.desks()[seat].pins.iter().any(|pin| pin.load(SeqCst) == number);
            let in_use = number == 0
                || number == header.current.load(SeqCst)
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

    /// `false` if slow requests still hold every place.
    fn renew(&self, lock: &WriteLock, cause: Cause, now: u32) -> bool {
        let header = self.header();
        self.reclaim(lock);
        let Some(place) = header.places.iter().position(|number| number.load(Relaxed) == 0) else { return false };
        let number = (header.current.load(Relaxed) / PLACES as u64 + 1) * PLACES as u64 + place as u64;
        header.places[place].store(number, Release);
        fault::point();
        header.current.store(number, SeqCst);
        fault::point();
        header.renewals[cause as usize].fetch_add(1, Relaxed);
        header.renewed.store(now, Relaxed);
        header.baseline.iter().enumerate().for_each(|(counter, base)| base.store(self.total(counter), Relaxed));
        true
    }
}

impl Generation<'_> {
    /// Makes every later request start afresh. Call it on the current generation.
    pub fn reset(self, now: u32) {
        if !WriteLock::take(self.space).is_some_and(|lock| self.space.renew(&lock, Cause::Reset, now)) {
            self.scripts().for_each(Script::invalidate);
        }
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
        // Strings that do not fit only spill into the code area, which is not worth a guess.
        if !self.is_worth_replacing(full != Full::Strings, now) {
            return false;
        }
        let valid = self.scripts().filter(|script| script.is_valid());
        valid.for_each(|script| self.space.remember(self.fingerprint(script)));
        self.space.renew(&lock, if full == Full::Keys { Cause::Keys } else { Cause::Memory }, now)
    }

    /// Stops further attempts to store anything here, and says whether that is news.
    pub fn mark_full(self, full: Full) -> bool {
        self.header().full.swap(full as u32 + 1, Relaxed) == 0
    }

    fn is_worth_replacing(self, guess: bool, now: u32) -> bool {
        let (mut total, mut dead, mut idle) = (0.0, 0.0, 0.0);
        for script in self.scripts() {
            let size = script.size() as f64;
            total += size;
            if !script.is_valid() || (guess && script.reloaded.load(Relaxed) == 0) {
                dead += size;
            } else if now.saturating_sub(script.last_used.load(Relaxed)) > self.space.config.idle_seconds {
                idle += size;
            }
        }
        let waste = self.space.config.max_waste;
        total > 0.0 && (dead >= total * waste || dead + idle >= total * waste.max(IDLE_SHARE))
    }
}
