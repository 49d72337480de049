//! The script cache: compiled files in shared memory, run in place.
//!
//! ```text
//! include -> lookup: by the name as written, checked against the file when that is due -> load
//!              | miss
//!            open -> lookup by real path -> store: compile, optimize, copy, publish    -> load
//! ```
//!
//! Raw engine structures are touched in `copy`, `cached` and `inheritance` alone.

mod cached;
mod control;
mod copy;
mod exclusions;
mod file;
mod filters;
mod freshness;
mod include;
mod inheritance;
mod log;
mod lookup;
mod startup;
mod state;
mod store;

pub use control::{Listed, compile, drop_all, drop_named, invalidate, is_cached, is_served, list, names_of, reset};
pub use exclusions::blacklist;
pub use freshness::validates;
pub use startup::{Role, choose_role, role, start, stop};
pub use state::{after_fork, before_fork, begin_request, end_request, is_active, space, with_current};
