//! Finding a [`Lineage`], and moving it from one preloaded set to the next.
//!
//! A set lies in a generation, as a script. A lineage holds that generation as the header holds the current one, and
//! its requests enter it however old it is. So a reset reaches them only when the next set is complete.

use super::generation::Generation;
use super::layout::Script;
use super::lineage::Lineage;
use super::space::CodeSpace;
use super::writer::{WriteLock, Writer};
use crate::fault;
use std::sync::atomic::{AtomicU64, Ordering::*};

impl CodeSpace {
    /// In the order of their making.
    #[inline]
    pub fn lineages(&self) -> &[Lineage] {
        let header = self.header();
        &header.lineages[..header.lineage_count.load(Acquire) as usize]
    }

    /// The number of the lineage with this key. `prepare` sees a new one first. `None` if there is no room.
    pub fn provide_lineage(&self, key: u64, prepare: impl FnOnce(usize, &Lineage)) -> Option<usize> {
        let find = || self.lineages().iter().position(|lineage| lineage.key() == key);
        find().or_else(|| {
            let _lock = WriteLock::take(self)?;
            find().or_else(|| {
                let (header, number) = (self.header(), self.lineages().len());
                let lineage = header.lineages.get(number)?;
                lineage.key.store(key, Relaxed);
                lineage.duty.init();
                prepare(number, lineage);
                fault::point();
                header.lineage_count.store(number as u32 + 1, Release);
                Some(number)
            })
        })
    }

    /// The [identity](Generation::identity) of the current generation, if the script has not been run for that yet.
    #[inline]
    pub fn due_for(&self, lineage: &Lineage) -> Option<(u64, u32)> {
        let number = Some(self.header().current.load(SeqCst)).filter(|&number| number != 0)?;
        let (number, era) = Generation::new(self, number).identity();
        (lineage.tried.load(SeqCst) != number << 32 | u64::from(era)).then_some((number, era))
    }

    /// Whether a set that requests get lies in this generation.
    pub(super) fn is_held_by_a_set(&self, number: u64) -> bool {
        self.lineages().iter().any(|lineage| lineage.edition.load(SeqCst) >> 32 == number)
    }

    /// Pins the lineage's set with `pin`, and returns it with its generation as it was in its era.
    pub(super) fn pin_set(&self, lineage: &Lineage, pin: &AtomicU64) -> Option<(Generation<'_>, &Script)> {
        loop {
            // Either this sees the next set, or whoever reclaims after that sees the pin.
            let edition = lineage.edition.load(SeqCst);
            pin.store(edition >> 32, SeqCst);
            if lineage.edition.load(SeqCst) == edition {
                let generation = (edition != 0).then(|| Generation::new(self, edition >> 32))?;
                let set = generation.record_at(edition as u32)?;
                return Some((Generation { era: generation.key_of(set)?.era.load(Relaxed), ..generation }, set));
            }
        }
    }
}

impl Writer<'_> {
    /// Ends the lineage's run, and gives its later requests this set. The lock keeps reclaiming out meanwhile.
    pub fn publish_set(&self, lineage: &Lineage, set: &Script) {
        let offset = std::ptr::from_ref(set).addr() - self.generation.addresses().start;
        lineage.edition.store(self.generation.number << 32 | offset as u64, SeqCst);
        fault::point();
        lineage.end(b"");
    }
}
