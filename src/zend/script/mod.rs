//! The engine's side of compiling a file: its hooks, file handles, compiled units, and per-request pointers.

pub mod environment;
mod handle;
pub mod hooks;
mod load;
mod redeclared;
pub mod slots;
pub mod tree;
mod unit;

pub use handle::{FileHandle, Source};
pub use load::{OpArray, replay};
pub use unit::{AUTO_GLOBALS, CompileOptions, LocalUnit, Unit, Warnings};
