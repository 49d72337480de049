//! Space for compiled scripts, in generations.
//!
//! Compiled classes point into each other, so single scripts are never freed. A request pins one generation. A reset,
//! or a full generation with dead code in it, opens the next at once, and the old one goes back to the system when
//! its last request ends.
//!
//! Within a generation everything is append-only and is published by one store, so a writer that dies leaves nothing
//! to repair and readers need no lock.

mod ahead;
mod catalog;
mod generation;
mod renewal;
mod space;
mod tenant;
mod watch;
mod writer;

pub use ahead::lines_of;
pub use catalog::{Description, Key, NewScript, Script};
pub use generation::{Generation, Usage};
pub use renewal::Cause;
pub use space::{CodeSpace, Config, Count};
pub use tenant::{Claim, Tenant};
pub use watch::{Epoch, Watcher};
pub use writer::{Full, Writer};
