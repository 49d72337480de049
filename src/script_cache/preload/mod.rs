//! Preloaded sets: making one in a generation, and serving a request from it. `crate::preload` decides when.

pub mod build;
pub mod release;
pub mod set;
