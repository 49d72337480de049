//! Whether a path leads anywhere, without walking it.
//!
//! A worker keeps a *fact* for a path that it is asked about again and again. Every directory on the way is watched,
//! and each step has a *tally* of its changes that all workers share. A fact holds while its tallies stand still. The
//! kernel queues an event before the call that caused it returns, and the queue is looked at before every answer, so no
//! finished change is missed.
//!
//! Imports point one way: `tallies` <- `facts` <- `memo`.

mod facts;
mod memo;
mod tallies;

pub use facts::Presence;
pub use memo::Memo;
pub use tallies::Tallies;
