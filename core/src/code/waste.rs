//! How much of a generation is dead, and whether a full one is worth replacing.
//!
//! The code of a past release is never invalidated, merely never asked for again, so nothing tells it from code that is
//! still wanted. Each script therefore gets the benefit of the doubt once: a full generation is replaced if enough of
//! it has not been dropped and loaded again before. A working set that is simply too large soon consists of reloaded
//! scripts only, and the generation stays.

use super::generation::Generation;
use super::layout::{Derivative, Full, HISTORY_WORDS, Script};
use std::collections::BTreeMap;
use std::sync::atomic::{AtomicU64, Ordering::*};

/// Idle scripts are worth a renewal once they are this share of the code.
const IDLE_SHARE: f64 = 0.25;
/// The history is emptied before one lookup in thirty becomes a false match.
const MOST_REMEMBERED: u32 = 100_000;

/// Sizes are in bytes. `used`, `wasted` and `free` add up to the configured size.
#[derive(Clone, Copy, Debug, Default)]
pub struct Usage {
    pub used: usize,
    pub wasted: usize,
    pub free: usize,
    pub scripts: usize,
    pub keys: usize,
    pub strings: usize,
    pub string_bytes: usize,
    pub is_full: bool,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Standing {
    Wanted,
    Idle,
    Dead,
}

/// An amount for each [`Standing`].
type Tally = [usize; 3];

fn tally(weights: impl Iterator<Item = (Standing, usize)>) -> Tally {
    let mut tally = Tally::default();
    weights.for_each(|(standing, weight)| tally[standing as usize] += weight);
    tally
}

impl<'s> Generation<'s> {
    pub fn usage(self) -> Usage {
        let (header, plan, free) = (self.header(), &self.space.plan, self.free_bytes());
        let judge = |script: &Script| if self.is_alive(script) { Standing::Wanted } else { Standing::Dead };
        let has_waste = self.scripts().any(|script| !self.is_alive(script));
        let [.., wasted] = if has_waste { self.tally_memory(judge) } else { Tally::default() };
        let string_bytes = plan.strings - plan.protected + header.string_bytes.load(Relaxed) as usize;
        Usage {
            used: self.space.config.size.saturating_sub(free + wasted),
            wasted,
            free,
            scripts: self.scripts().filter(|script| self.is_alive(script) && script.code().is_some()).count(),
            keys: header.keys.load(Relaxed) as usize,
            strings: header.strings.load(Relaxed) as usize,
            string_bytes: string_bytes.min(self.space.config.strings_size),
            is_full: self.fullness().is_some(),
        }
    }

    /// It weighs the scripts by how much they hold of what has run out.
    pub(super) fn is_worth_replacing(self, full: Full, now: u32) -> bool {
        let config = &self.space.config;
        let judge = |script: &Script| {
            // Strings that do not fit only spill into the code area, which is not worth a guess.
            if script.is_kept() && self.is_alive(script) {
                Standing::Wanted
            } else if !self.is_alive(script) || (full != Full::Strings && script.reloaded.load(Relaxed) == 0) {
                Standing::Dead
            } else if now.saturating_sub(script.last_used.load(Relaxed)) > config.idle_seconds {
                Standing::Idle
            } else {
                Standing::Wanted
            }
        };
        let [wanted, idle, dead] = match full {
            Full::Memory => self.tally_memory(judge),
            Full::Keys => tally(self.names().map(|(_, script)| (judge(script), 1))),
            Full::Strings => {
                tally(self.scripts().map(|script| (judge(script), script.string_bytes.load(Relaxed) as usize)))
            }
        }
        .map(|amount| amount as f64);
        let total = wanted + idle + dead;
        total > 0.0 && (dead >= total * config.max_waste || dead + idle >= total * config.max_waste.max(IDLE_SHARE))
    }

    /// A derivative stands as the worst of its sources does.
    fn tally_memory(self, judge: impl Fn(&Script) -> Standing) -> Tally {
        // By address. Code has no gaps, so an address belongs to the last block that starts at or before it.
        let mut blocks = BTreeMap::new();
        let mut amounts = tally(self.scripts().map(|script| {
            let standing = judge(script);
            script.code().inspect(|code| _ = blocks.insert(code.addr().get() as u64, standing));
            (standing, script.size() + if script.is_valid() { 0 } else { size_of::<Script>() })
        }));
        let newest = self.record_in(&self.header().last_derivative);
        let derivatives: Vec<&Derivative> =
            std::iter::successors(newest, |derivative: &&Derivative| self.record_in(&derivative.older)).collect();
        for derivative in derivatives.into_iter().rev() {
            let sources = self.sources_of(derivative).iter().map(|source| source.load(Relaxed));
            let standings = sources.filter_map(|source| Some(*blocks.range(..=source).next_back()?.1));
            let standing = standings.max().unwrap_or(Standing::Wanted);
            blocks.insert(derivative.code.load(Relaxed), standing);
            amounts[standing as usize] += derivative.size.load(Relaxed) as usize;
        }
        amounts
    }

    fn sources_of(self, derivative: &Derivative) -> &'s [AtomicU64] {
        let region = &self.space.region;
        region.slice(region.offset_of(derivative) + size_of::<Derivative>(), derivative.sources.load(Relaxed) as usize)
    }

    /// The bits that stand for this script, whichever generation it is in.
    fn history_bits(self, script: &Script) -> [(&'s AtomicU64, u64); 2] {
        let variant = self.key_of(script).map(|key| key.variant.load(Relaxed));
        let fingerprint = self.space.hasher.hash_one((self.path_of(script), variant, script.stamp.load(Relaxed)));
        [fingerprint, fingerprint >> 32]
            .map(|hash| (&self.space.header().history[(hash >> 6) as usize % HISTORY_WORDS], 1 << (hash & 63)))
    }

    /// Whether an earlier generation dropped this very script while it was valid.
    pub(super) fn remembers(self, script: &Script) -> bool {
        // Until then the history's pages stay untouched.
        self.space.header().remembered.load(Relaxed) > 0
            && self.history_bits(script).iter().all(|(word, bit)| word.load(Relaxed) & bit != 0)
    }

    pub(super) fn remember_scripts(self) {
        let header = self.space.header();
        for script in self.scripts().filter(|script| self.is_alive(script)) {
            if header.remembered.fetch_add(1, Relaxed) >= MOST_REMEMBERED {
                header.history.iter().for_each(|word| word.store(0, Relaxed));
                header.remembered.store(1, Relaxed);
            }
            self.history_bits(script).iter().for_each(|(word, bit)| _ = word.fetch_or(*bit, Relaxed));
        }
    }
}
