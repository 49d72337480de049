//! What one worker needs in order to make room.

use crate::cache::memory::{Block, Segment};
use crate::cache::policy::{Regret, Shortlist};
use crate::cache::table::Table;

/// An entry that was seen without a pin. It counts only if it is found again under its line's lock.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Sighting {
    pub block: Block,
    pub hash: u32,
}

/// What a worker remembers from one operation to the next. None of it is shared, or needed after a crash.
#[derive(Default)]
pub struct Habits {
    /// Counts the chances to expand an array in a full cache, of which only some are taken.
    pub chances: u32,
    /// The bytes that it may store before it looks how full the cache is.
    pub headroom: usize,
    pub(super) regret: Regret,
    /// What is left of its last sample's choice.
    pub(super) victims: Shortlist<Sighting>,
    /// Whether the store at hand has found nothing but sheltered entries to evict.
    pub(super) is_desperate: bool,
}

impl Habits {
    /// Before each search for room: there may be other entries than sheltered ones by now.
    pub(super) fn calm_down(&mut self) {
        if std::mem::take(&mut self.is_desperate) {
            self.victims = Shortlist::default();
        }
    }
}

pub struct Room<'w, 'c> {
    pub segment: &'c Segment,
    pub table: &'w mut Table<'c>,
    pub habits: &'w mut Habits,
}

impl<'c> Room<'_, 'c> {
    /// Runs optional work, which must never wait for another process.
    pub fn impatiently<T>(&mut self, work: impl FnOnce(&mut Room<'_, 'c>) -> T) -> T {
        let Self { segment, table, habits } = self;
        table.impatiently(|table| work(&mut Room { segment, table, habits }))
    }
}
