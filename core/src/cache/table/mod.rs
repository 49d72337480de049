//! The entries as one seat sees them: finding, building, linking and removing them.
//!
//! It joins the index to the loans, and cleans up after dead workers. It uses only memory that is free: nothing here
//! evicts.

mod draft;
mod entries;
mod recovery;
mod stands;

pub use draft::{Draft, Shape};
pub use entries::Table;
pub use stands::Stands;
