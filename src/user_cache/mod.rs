//! The user cache: PHP values under keys, on the core's segment. Everything here is safe code.

mod entry;
mod fetch;
mod followed;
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
pub use followed::follows;
pub use listing::{List, Search, Walk, survey};
pub use progress::Listener;
pub use snapshot::{Extent, dump, load};
pub use startup::{finish_starting, idle_limit, start, stop};
pub use state::{after_fork, before_fork, cache, is_enabled, stats, to_unix, with_worker};
pub use store::{delete, increment, store};

pub fn begin_request() {
    state::begin_request();
    followed::begin_request();
}

pub fn end_request() {
    followed::end_request();
    state::end_request();
}
