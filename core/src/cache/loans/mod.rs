//! Who is using an entry, and when its block may be freed.
//!
//! A reader pins an entry, and a loan is a pin that lasts until the request ends. A block is freed only after it is
//! unlinked and no pin names it. Until then it waits in limbo.

mod attendance;
mod budget;
mod pinned;
mod pins;
mod reclaim;
mod spare;

pub use attendance::{attended, is_pinned};
pub use budget::is_lent_more_than;
pub use pinned::Pinned;
pub use pins::{Pins, Place};
pub use reclaim::Reclaimer;
pub use spare::can_be_spare;
