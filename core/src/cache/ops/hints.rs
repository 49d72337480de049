//! What a worker remembers of the keys that it has read. See `recall`.

use crate::cache::loans::Place;
use crate::cache::memory::{Block, Entry};

const HINTS: usize = 64;

pub struct Hints<'c>(pub [Option<Hint<'c>>; HINTS]);

/// It spells out what follows from `block`, so that a lookup's loads need not wait for each other.
#[derive(Clone, Copy)]
pub struct Hint<'c> {
    pub address: usize,
    pub block: Block,
    pub place: Place,
    pub entry: &'c Entry,
    pub key: *const u8,
}

#[inline(always)]
pub fn cell_of(key: &[u8]) -> usize {
    key.as_ptr().addr() / 8 % HINTS
}

impl Hints<'_> {
    pub fn new() -> Self {
        Self([None; HINTS])
    }
}
