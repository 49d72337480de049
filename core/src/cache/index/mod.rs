//! The index: a linear hash table whose unit of locking, growth and expiry is a line of twelve chains.
//!
//! A chain is sorted by its hashes read backwards, so the entries that a split moves are always its tail.

mod growth;
mod guard;
mod line;
mod lookup;
mod prefix;

pub use growth::PAGE_UNITS;
pub use guard::{LineGuard, Link};
pub use line::{CHAINS, Line, chain_of, line_of};
pub use lookup::{Index, Lead, View};
pub use prefix::Summary;
