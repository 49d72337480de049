//! Showing entries to the policy. A hand of each worker's own goes round the index, which is in random order.

use super::state::{Room, Sighting};
use crate::cache::index::Index;
use crate::cache::memory::{Class, KEPT, Segment};
use crate::cache::policy::{Judge, Sample, Shelter, Shortlist, Tick, Tier};
use std::sync::atomic::Ordering::Relaxed;

/// The index lines from which the available memory is estimated.
const SURVEY_LINES: u32 = 128;

pub fn judge(segment: &Segment) -> Judge {
    Judge {
        tick: segment.header().hot.tick.load(Relaxed) as Tick,
        idle_seconds: segment.config.idle_seconds,
        shelter: Shelter { bytes: segment.annex().sheltered.load(Relaxed) as usize, capacity: segment.capacity() },
    }
}

/// An estimate of the bytes that can be had without losing anything in use.
pub fn available(segment: &Segment, now: u32) -> usize {
    let (index, judge) = (Index::new(segment), judge(segment));
    let (lines, mut seen, mut dispensable) = (index.lines(), 0, 0);
    for number in 0..lines.min(SURVEY_LINES) {
        index.glimpse(number, lines, |_, entry| {
            let facts = entry.facts(now);
            seen += facts.bytes;
            dispensable += if !entry.is(KEPT) && judge.is_dispensable(facts) { facts.bytes } else { 0 };
        });
    }
    // Until a round of splits is over, the first lines hold half as many hashes as the last.
    let (half, surveyed) = (1 << lines.ilog2(), lines.min(SURVEY_LINES));
    let halves = |number: u32| if number >= half || number + half < lines { 1 } else { 2 };
    let scale = f64::from(2 * half) / f64::from((0..surveyed).map(halves).sum::<u32>());
    // The first figure is too high if the survey met a huge idle entry, and the second if it missed one in use.
    let bytes = |class| segment.bytes(class);
    let evictable = (bytes(Class::Entry) + bytes(Class::Image) + bytes(Class::Piece)).saturating_sub(segment.retired());
    let used = evictable + segment.kept();
    let estimate = dispensable as f64 * scale.min(used as f64 / seen.max(1) as f64);
    segment.bytes(Class::Free) + evictable.min(estimate as usize)
}

impl Room<'_, '_> {
    pub(super) fn judge(&self) -> Judge {
        let judge = judge(self.segment);
        if self.habits.is_desperate { Judge { shelter: Shelter::CLOSED, ..judge } } else { judge }
    }

    /// Moves the hand on by a line, and returns the one that it was on.
    #[inline]
    pub(super) fn advance_hand(&self, lines: u32) -> u32 {
        let hand = self.table.slot.hand.load(Relaxed);
        let number = if hand < lines { hand } else { hand % lines };
        self.table.slot.hand.store(number + 1, Relaxed);
        number
    }

    /// The policy's choice from the entries at the hand. It is empty only if the whole index has none to evict.
    pub(super) fn sample(&mut self, now: u32) -> Shortlist<Sighting> {
        if self.segment.bytes(Class::Entry) + self.segment.bytes(Class::Image) == 0 {
            return Shortlist::default();
        }
        let (index, shelter) = (self.table.index, judge(self.segment).shelter);
        let (lines, mut sample, mut swept) = (index.lines(), Sample::new(self.judge()), 0);
        while swept < lines && !sample.is_enough() {
            index.glimpse(self.advance_hand(lines), lines, |block, entry| match entry.is(KEPT) {
                true => sample.pass(),
                false => sample.offer(entry.facts(now), Sighting { block, hash: entry.hash.load(Relaxed) }),
            });
            swept += 1;
        }
        if shelter.bytes + sample.sheltered_bytes() > 0 {
            let revised = shelter.revised(sample.sheltered_bytes(), swept, lines);
            self.segment.annex().sheltered.store(revised as u64, Relaxed);
        }
        let victims = sample.verdict();
        self.habits.is_desperate |= !victims.is_empty() && victims.bar().tier == Tier::Sheltered;
        victims
    }
}
