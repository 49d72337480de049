//! The system calls under the crate, behind safe types.

pub mod child;
pub mod descriptor;
pub mod futex;
pub mod huge;
pub mod inotify;
pub mod mapped;
pub mod mounts;
pub mod mutex;
pub mod objects;
pub mod prefetch;
pub mod process;
pub mod region;
pub mod shelf;
pub mod shield;
pub mod time;
mod trap;
pub mod watches;
