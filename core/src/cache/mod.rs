//! A key-value cache in one shared segment.
//!
//! Invariants, which [`Cache::check`] verifies:
//! 1. Every change that readers can see is one atomic store. They take no lock and never wait.
//! 2. Every heap block is in exactly one place: a free list, the index, an arena's limbo, or a slot's `held` cells.
//! 3. A block is freed only after it is unlinked and no pin names it.
//! 4. A worker holds one lock at a time (but for a split), and its slot says which. Whoever finds it dead finishes or
//!    undoes the update, and only then releases the lock.

mod allocate;
mod carry;
mod check;
mod entry;
mod evict;
mod expire;
mod growth;
mod heap;
mod index;
mod layout;
mod lend;
mod lock;
pub mod named;
mod namespace;
mod once;
mod pins;
mod prefix;
mod read;
mod recall;
mod reclaim;
mod reshape;
mod scan;
mod slot;
mod spare;
mod stats;
mod worker;
mod write;

pub use entry::{Form, Metadata, Value};
pub use layout::{Cache, Config, CreateError, MAX_SIZE, MIN_SIZE};
pub use namespace::Namespace;
pub use once::{Claim, Turn};
pub use read::{Hit, Lead};
pub use scan::{Cursor, Listing};
pub use stats::Stats;
pub use worker::Worker;
pub use write::{Mode, StoreError};
