//! The operations that a [`Worker`] offers, made of the layers below.

mod carry;
mod check;
mod expand;
mod follow;
mod fork;
mod hints;
mod hit;
mod mirror;
mod once;
mod read;
mod recall;
mod scan;
mod stats;
mod worker;
mod write;

pub use carry::carry_over;
pub use check::check;
pub use fork::{Lapsed, Will};
pub use hit::Hit;
pub use mirror::Mirror;
pub use once::{Claim, Turn, nap};
pub use scan::{Cursor, Listing};
pub use stats::Stats;
pub use worker::Worker;
pub use write::Mode;
