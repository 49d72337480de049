//! Who is using an entry, and when its block may be freed.
//!
//! A reader pins an entry, and a loan is a pin that lasts until the request ends. A block is freed only after it is
//! unlinked and no pin names it. Until then it waits in limbo.

mod budget;
mod pinned;
mod pins;
mod reclaim;
mod spare;

pub use budget::credit_given;
pub use pinned::Pinned;
pub use pins::{Pins, Place, is_pinned};
pub use reclaim::Reclaimer;
pub use spare::can_be_spare;
