//! What a cache is made with, and why making one can fail.

use std::{fmt, io};

pub const MIN_SIZE: usize = 1 << 20;
/// Blocks are named by 32-bit multiples of 16 bytes.
pub const MAX_SIZE: usize = 63 << 30;

#[derive(Clone)]
pub struct Config {
    pub size: usize,
    /// How many processes can have a slot of their own.
    pub workers: usize,
    /// How many entries to size the index for at first.
    pub entries_hint: usize,
    /// Entries without a TTL that sat unread for longer are evicted first. 0 is never.
    pub idle_seconds: u32,
    /// Keys that start with one of these are never evicted.
    pub keep_prefixes: Vec<Vec<u8>>,
    /// Lends values through a second, read-only mapping.
    pub protect: bool,
    /// Moves the heap into huge pages as it fills.
    pub huge_pages: bool,
    /// Appends the [`Form::Compact`](crate::cache::Form) encoding of a [`Form::Image`](crate::cache::Form) body.
    pub compact: fn(image: &[u8], out: &mut Vec<u8>),
}

#[derive(Debug)]
pub enum CreateError {
    Size,
    Map(io::Error),
    Random(getrandom::Error),
}

impl fmt::Display for CreateError {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Size => write!(f, "it must be between {}M and {}G", MIN_SIZE >> 20, MAX_SIZE >> 30),
            Self::Map(error) => write!(f, "the memory cannot be mapped: {error}"),
            Self::Random(error) => write!(f, "the system gave no random hash keys: {error}"),
        }
    }
}

impl std::error::Error for CreateError {}
