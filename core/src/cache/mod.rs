//! A key-value cache in one shared segment.
//!
//! Invariants, which [`Cache::check`] verifies:
//! 1. Every change that readers can see is one atomic store. They take no lock and never wait.
//! 2. Every heap block is in exactly one place: a free list, the index, an arena's limbo, or a slot's `held` cells.
//! 3. A block is freed only after it is unlinked and no pin names it.
//! 4. A worker holds one lock at a time (but for a split), and its slot says which. Whoever finds it dead finishes or
//!    undoes the update, and only then releases the lock.
//!
//! Its modules are layers. Each imports only those below it, which `scripts/layers.py` checks:
//!
//! | Layer | Its type | Its job |
//! | --- | --- | --- |
//! | [`named`], `census`, `handle` | [`Cache`] | Making or opening a cache |
//! | `follower` | [`Follower`] | Keeping copies of another store's keys fresh |
//! | `file` | `Label`, `Attachment` | The file of a named segment |
//! | `ops` | [`Worker`], [`Hit`] | Fetching, storing, listing, counting |
//! | `room` | `Room` | Making room: expiry, compaction, eviction |
//! | `table` | `Table` | One seat's hold on the entries, and recovery |
//! | `loans` | `Pins`, `Reclaimer` | Who uses an entry, and when it is freed |
//! | `index` | `Index`, `LineGuard` | From a hash to its entries |
//! | `locks` | `Locker` | Writers' locks |
//! | `memory` | `Segment` | The layout, the heap and the entries |
//! | `policy` | `Judge`, `Sample` | What is worth keeping |

mod census;
mod file;
mod follower;
mod handle;
mod index;
mod loans;
mod locks;
mod memory;
pub mod named;
mod ops;
mod policy;
mod room;
mod table;

pub use census::Identity;
pub use file::Party;
pub use follower::{FollowError, Follower, Health, Report};
pub use handle::Cache;
pub use index::Lead;
pub use memory::{Config, CreateError, Form, MAX_SIZE, MIN_SIZE, Metadata, Namespace, Ticket, Value};
pub use ops::{Claim, Cursor, Hit, Lapsed, Listing, Mirror, Mode, Stats, Turn, Will, Worker};
pub use room::StoreError;
