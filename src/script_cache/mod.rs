//! The script cache: compiled files in shared memory, run in place.
//!
//! ```text
//! include -> lookup: by the name as written, checked against the file when that is due -> load
//!              | miss
//!            open -> lookup by real path -> store: compile, optimize, copy, publish    -> load
//!                                                  or read from the `file_cache`, publish
//! ```
//!
//! Names are followed through the request's `links`.
//! Raw engine structures are touched in `copy`, `cached`, `linkage`, `inheritance` and `preload` alone.

mod cached;
mod candidate;
mod control;
mod copy;
pub mod evaluated;
mod exclusions;
mod file;
mod file_cache;
mod filters;
mod freshness;
mod include;
mod inclusion;
mod inheritance;
mod linkage;
mod links;
mod log;
mod lookup;
mod open;
pub mod preload;
mod request;
mod shortcut;
mod startup;
mod state;
mod store;

#[cfg(file_cache_query)]
pub use control::is_saved;
pub use control::{Listed, compile, drop_all, drop_named, invalidate, is_cached, is_served, list, names_of, reset};
pub use copy::{find_string, prepare_instructions_with};
pub use exclusions::blacklist;
pub use file::digest;
pub use freshness::validates;
pub use inclusion::Inclusion;
pub use linkage::quiet_linkage;
pub use log::log_error;
pub use request::{begin_request, end_request};
pub use startup::{Role, choose_role, role, start, stop, take_hooks};
pub use state::{
    Held, after_fork, before_fork, generation, has_loaded_a_module, held, hold, is_active, let_go, root, space,
    take_seat, with_current,
};
