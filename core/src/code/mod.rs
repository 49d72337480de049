//! Space for compiled scripts, in generations.
//!
//! Compiled classes point into each other, so single scripts are never freed. A request pins one generation. A reset,
//! or a full generation with dead code in it, opens the next at once, and the old one goes back to the system when
//! its last request ends.
//!
//! Within a generation everything is append-only and is published by one store, so a writer that dies leaves nothing
//! to repair and readers need no lock.
//!
//! Imports point one way: `lineage` <- `layout` <- `space` <- `generation` <- `catalog`, `writer` <- `waste`, `ahead`,
//! `editions` <- `publish`, `renewal` <- `tenant`. `watch` stands alone.

mod ahead;
mod catalog;
mod editions;
mod generation;
mod layout;
mod lineage;
mod publish;
mod renewal;
mod space;
mod tenant;
mod waste;
mod watch;
mod writer;

pub use crate::os::prefetch::prefetch;
pub use ahead::{lines_of, prefetch_lines};
pub use catalog::Found;
pub use generation::Generation;
pub use layout::{Config, Description, Full, Key, Script};
pub use lineage::Lineage;
pub use publish::NewScript;
pub use renewal::Cause;
pub use space::{CodeSpace, Count};
pub use tenant::{Claim, Tenant};
pub use waste::Usage;
pub use watch::{Epoch, Watcher};
pub use writer::Writer;
