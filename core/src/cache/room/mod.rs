//! Making room: by expiry, by compacting images and by eviction, in that order.
//!
//! It asks the [policy](super::policy) what is worth keeping, and carries the answer out.

mod allocate;
mod evict;
mod expire;
mod reshape;
mod state;

pub use allocate::StoreError;
pub use state::{Habits, Room};
