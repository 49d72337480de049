//! What lies in the segment, and where. Nothing here takes a lock or decides anything.

mod annex;
mod board;
mod changes;
mod config;
mod entry;
mod heap;
mod layout;
mod namespace;
mod segment;
mod slot;
mod standing;
mod value;

pub use annex::STANDS;
pub use board::{Board, LONGEST_PREFIX, POSTS, PREFIXES, Post, Prefix};
pub use changes::Ticket;
pub use config::{Config, CreateError, MAX_SIZE, MIN_SIZE};
pub use entry::{Entry, KEPT, Metadata, NEVER, Piece, RETIRED, SCATTERED, STRANDED, body_start, expiry};
pub use heap::{Arena, Block, Class, Transaction, UNIT, units_for};
pub use layout::{Hot, LABEL_WORDS, PAGE_LINES, Plan};
pub use namespace::Namespace;
pub use segment::{HashKeys, Segment, hasher, random_keys};
pub use slot::{Count, GUEST_SEATS, HELD, SETS, Slot, WAYS};
pub use standing::Standing;
pub use value::{Form, Value};
