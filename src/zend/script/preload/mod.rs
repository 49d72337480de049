//! The engine's side of preloading: running the script, completing what it has declared, and giving that to requests.

pub mod bare;
mod declarations;
pub mod ffi;
mod linking;
mod remainder;
pub mod tables;

pub use declarations::{declarations, without_execution};
pub use linking::link_waiting_classes;
