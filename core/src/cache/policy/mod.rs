//! What is worth keeping in a full cache.
//!
//! The policy sees a few words of each entry and of each index line, and nothing else of the cache. Any value of those
//! words is valid, so they are written without locks, a hit moves nothing, and a crash leaves nothing to repair.
//!
//! Its time is the bytes stored ([`usage`]). A [`Judge`] gives each entry a [`Rank`], and a [`Sample`] of entries
//! yields those to evict. An evicted key leaves a [ghost](Ghosts), which gives it its past back if it returns.

mod ghosts;
mod rank;
mod sample;
mod shelter;
mod usage;

pub use ghosts::{Ghosts, Regret};
pub use rank::{Facts, Judge, Rank, Tier};
pub use sample::{Sample, Shortlist};
pub use shelter::Shelter;
pub use usage::{Tick, Usage, ticks_for};

#[cfg(test)]
mod tests;
