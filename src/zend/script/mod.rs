//! The engine's side of compiling a file: its hooks, file handles, compiled units, and per-request pointers.

mod compile;
pub mod environment;
pub mod evaluation;
mod handle;
pub mod hooks;
pub mod identity;
mod load;
mod optimize;
pub mod original;
pub mod preload;
mod redeclared;
mod seclusion;
pub mod slots;
mod superglobals;
pub mod tree;
mod unit;
pub mod variance;
mod warnings;

pub use handle::{FileHandle, Source};
pub use optimize::Optimization;
pub use unit::{HaltConstant, LocalUnit, OpArray, Unit};
pub use warnings::Warnings;
