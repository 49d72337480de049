//! The user cache: PHP values under keys, on the core's segment. Everything here is safe code.

mod entry;
mod fetch;
mod listing;
mod pattern;
mod preload;
mod progress;
mod protection;
mod segment;
mod snapshot;
mod startup;
mod state;
mod store;

pub use entry::entry;
pub use fetch::{exists, fetch, fetch_again, inspect, is_familiar, metadata, peek};
pub use listing::{List, Search, Walk, survey};
pub use progress::Listener;
pub use snapshot::{Extent, dump, load};
pub use startup::{finish_starting, idle_limit, start, stop};
pub use state::{after_fork, before_fork, begin_request, cache, end_request, is_enabled, stats, to_unix, with_worker};
pub use store::{delete, increment, store};
