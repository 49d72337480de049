//! Making room: by expiry, by compacting images, by eviction and by moving entries, in that order.
//!
//! It asks the [policy](super::policy) what is worth keeping, and carries the answer out. A store evicts about its own
//! size: a body for which no single block is free goes into several, and for a key a gap is made.

mod allocate;
mod board;
mod evict;
mod expire;
mod gap;
mod reshape;
mod state;
mod sweep;

pub use allocate::{StoreError, has_free};
pub use state::{Habits, Room};
pub use sweep::{available, judge};
