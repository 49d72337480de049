//! The allocator: a few arenas, each a two-level segregated-fit heap with its own lock and undo journal.
//!
//! An update ends by writing the block's name into a cell of the caller's, in the same transaction, so no block is
//! ever without an owner.

mod arena;
mod bins;
mod block;
mod journal;
mod limbo;
mod transaction;

pub use arena::Arena;
pub use block::{Block, BlockHeader, Class, UNIT, units_for};
pub use transaction::Transaction;
