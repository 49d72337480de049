//! What is worth keeping: S3-FIFO's rules, applied to a sample instead of by queues.
//!
//! It sees a few words of each entry and of each index line, and nothing else of the cache. Any value of those words is
//! valid, so they are written without locks and a crash leaves nothing to repair.
//! - A new key is on probation. If it is not used while a share of the cache is written, it is taken on sight.
//!   A scan therefore evicts only itself.
//! - Without such an entry, the coldest of a sample goes: long idle, rarely used and large.
//! - An evicted key leaves a ghost. If it is stored again soon, it skips probation.

mod ghosts;
mod usage;

pub use ghosts::Ghosts;
pub use usage::{SAMPLE, Tick, Usage, ticks_for};
