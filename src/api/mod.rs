//! What PHP code sees: thin faces on the two caches.

pub mod apcu;
pub mod apcu_info;
pub mod hearth;
pub mod iterator;
pub mod opcache;
