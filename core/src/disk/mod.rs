//! Compiled scripts on disk, in bytes.
//!
//! ```text
//! <folder>/hearth-<uid>/<identity>.pack:  | index | record | record | ...
//! a record: | checksum | what it was made from | path | portable code |
//! ```
//!
//! Nobody locks, syncs or repairs. A record is used only if its checksum holds and it names the script that was asked
//! for, so whatever a kill, a race or a failing disk leaves behind reads as a miss. What a checksum cannot stop, a
//! stranger, is kept out by the owner and the mode of the folder and the file.
//!
//! Imports point one way: `trouble` <- `folder`, `index`, `record` <- `tidy` <- `pack`. `portable` stands alone.

mod folder;
mod index;
mod pack;
mod portable;
mod record;
mod tidy;
mod trouble;

pub use pack::{Lead, Pack, Rules};
pub use portable::{Portable, PortableDraft, References, Symbol};
pub use record::Record;
pub use trouble::Trouble;
