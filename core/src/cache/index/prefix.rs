//! A Bloom filter of key prefixes, with which a walk by prefix skips most index lines unread.
//!
//! A key contributes the prefixes that end in punctuation, where namespaces end, and two of fixed length. Whether a
//! prefix contributes depends on nothing after it, so a key's summary covers the summary of each of its prefixes.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

/// Later bytes are mostly unique, and would only fill the filter.
const BYTES_READ: usize = 160;
const MOST_PREFIXES: u32 = 16;
const ENDS_PREFIX: [bool; 256] = {
    let (mut table, mut byte) = ([false; 256], 0);
    while byte < table.len() {
        table[byte] = !(byte as u8).is_ascii_alphanumeric();
        byte += 1;
    }
    table
};

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub struct Summary([u64; 2]);

impl Summary {
    pub fn of(key: &[u8]) -> Self {
        let (mut summary, mut state, mut prefixes) = (Self::default(), 0u64, 0);
        let mut take = |byte: u8, is_fixed_length: bool| {
            state = state.rotate_left(7) ^ u64::from(byte);
            if is_fixed_length || ENDS_PREFIX[usize::from(byte)] {
                state = (state ^ 0x5555).wrapping_mul(0x9e37_79b9_7f4a_7c15);
                summary.0[0] |= 1 << (state >> 58);
                summary.0[1] |= 1 << (state >> 52 & 63);
                prefixes += 1;
                return prefixes < MOST_PREFIXES;
            }
            true
        };
        // Two loops, so that the first is unrolled and the second has no position to look at.
        for (position, &byte) in key.iter().take(6).enumerate() {
            take(byte, position == 2 || position == 5);
        }
        key.get(6..key.len().min(BYTES_READ)).unwrap_or_default().iter().all(|&byte| take(byte, false));
        summary
    }

    pub fn union(self, other: Self) -> Self {
        Self([self.0[0] | other.0[0], self.0[1] | other.0[1]])
    }

    #[inline]
    pub fn covers(self, other: Self) -> bool {
        self.union(other) == self
    }

    #[inline]
    pub fn load(words: &[AtomicU64; 2]) -> Self {
        Self(words.each_ref().map(|word| word.load(Relaxed)))
    }

    pub fn store_in(self, words: &[AtomicU64; 2]) {
        words.iter().zip(self.0).for_each(|(word, bits)| word.store(bits, Relaxed));
    }

    pub fn add_to(self, words: &[AtomicU64; 2]) {
        self.union(Self::load(words)).store_in(words);
    }
}
