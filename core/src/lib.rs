//! Hearth's shared memory. It deals in bytes and knows nothing of PHP.
//!
//! - [`cache`] is the key-value store behind the user cache.
//! - [`code`] is the space that compiled scripts are copied into, and [`disk`] keeps them in files.
//! - [`compact`] is the byte stream that arrays are stored as, and [`snapshot`] the file that entries are saved in.
//! - [`notices`] carry requests from any process to a server's script cache.
//! - [`paths`] knows whether a file exists without walking to it.
//!
//! What is shared keeps one rule: a process may be killed at any instruction. The others carry on, nothing half-written is read,
//! and what it held comes back.

mod bytes;
pub mod cache;
pub mod clock;
pub mod code;
pub mod compact;
pub mod disk;
pub mod fault;
mod flights;
pub mod notices;
mod os;
pub mod paths;
mod protocol;
mod roster;
mod said;
pub mod snapshot;

pub use bytes::{copy_bytes, same_bytes};
pub use os::child::{Account, Child, Lifeline};
pub use os::descriptor::above_stdio;
pub use os::huge::{Promoter, allows_huge_pages};
pub use os::mapped::MappedFile;
pub use os::mutex::has_robust_mutexes;
pub use os::objects::objects_holding;
pub use os::region::{Backing, Shared};
pub use os::shield::Shield;
pub use roster::{Bequest, MAX_WORKERS};
pub use said::Said;

/// The atomics of [`protocol`]. The loom models compile that file against their own `sync`.
mod sync {
    pub use std::sync::atomic::{AtomicU32, Ordering, fence};
}
