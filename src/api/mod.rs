//! What PHP code sees: thin faces on the two caches.

pub mod apc;
mod apc_info;
pub mod apcu;
pub mod apcu_info;
mod files;
mod follow;
pub mod guards;
pub mod hearth;
mod inspect;
pub mod iterator;
pub mod opcache;
mod snapshot;
