//! The start of a pack: a hash table from a script to its record, and the length at which the pack is next tidied.
//!
//! It is only a hint. Writers may overwrite each other's entries, and an entry may lead anywhere. All variants of a
//! path lie in one bucket, and a full bucket gives up its oldest entry. The table is a hole until it is written.

use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;

const ENTRY: usize = 16;
const BUCKET: usize = 32 * ENTRY;
const BUCKETS: usize = 2048;
const DUE: u64 = (BUCKETS * BUCKET) as u64;
/// Where the first record lies.
pub const START: u64 = DUE + 8;

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub struct Key {
    path: u32,
    variant: u32,
}

#[derive(Clone, Copy, Default)]
pub struct Entry {
    pub key: Key,
    pub offset: u32,
    /// 0 for a free entry.
    pub len: u32,
}

impl Key {
    pub fn new(path: &[u8], variant: u64) -> Self {
        Self { path: crc32fast::hash(path), variant: crc32fast::hash(&variant.to_le_bytes()) }
    }

    fn bucket(self) -> u64 {
        (self.path as usize % BUCKETS * BUCKET) as u64
    }
}

impl Entry {
    fn read(bytes: &[u8]) -> Self {
        let [path, variant, offset, len] = std::array::from_fn(|at| u32::from_le_bytes(bytes.as_chunks().0[at]));
        Self { key: Key { path, variant }, offset, len }
    }

    fn write(self, file: &File, place: u64) -> io::Result<()> {
        let words = [self.key.path, self.key.variant, self.offset, self.len];
        file.write_all_at(words.map(u32::to_le_bytes).as_flattened(), place)
    }
}

/// The entries of a key's bucket, each with its place. What the file lacks reads as free.
fn bucket(file: &File, key: Key) -> io::Result<impl Iterator<Item = (u64, Entry)>> {
    let mut bytes = [0; BUCKET];
    file.read_at(&mut bytes, key.bucket())?;
    Ok((0..BUCKET).step_by(ENTRY).map(move |at| (key.bucket() + at as u64, Entry::read(&bytes[at..]))))
}

pub fn find(file: &File, key: Key) -> io::Result<Option<Entry>> {
    Ok(bucket(file, key)?.map(|(_, entry)| entry).find(|entry| entry.key == key && entry.len != 0))
}

pub fn insert(file: &File, new: Entry) -> io::Result<()> {
    // The first of its own key, or else a free one, or else the oldest.
    let rank = |(_, entry): &(u64, Entry)| (entry.key != new.key).then_some((entry.len != 0, entry.offset));
    bucket(file, new.key)?.min_by_key(rank).map_or(Ok(()), |(place, _)| new.write(file, place))
}

/// Removes every variant of a path.
pub fn remove(file: &File, path: &[u8]) -> io::Result<()> {
    let key = Key::new(path, 0);
    let mut doomed = bucket(file, key)?.filter(|(_, entry)| entry.key.path == key.path);
    doomed.try_for_each(|(place, _)| Entry::default().write(file, place))
}

pub fn all(file: &File) -> io::Result<Vec<Entry>> {
    let (mut entries, mut part) = (Vec::new(), vec![0; 128 * BUCKET]);
    for start in (0..DUE).step_by(part.len()) {
        file.read_exact_at(&mut part, start)?;
        entries.extend(part.chunks_exact(ENTRY).map(Entry::read).filter(|entry| entry.len != 0));
    }
    Ok(entries)
}

/// 0 for a pack that has never been tidied.
pub fn due(file: &File) -> io::Result<u64> {
    let mut bytes = [0; 8];
    file.read_at(&mut bytes, DUE)?;
    Ok(u64::from_le_bytes(bytes))
}

/// In a pack that is too short, this makes room for the index, and never cuts off another writer's records.
pub fn set_due(file: &File, len: u64) -> io::Result<()> {
    file.write_all_at(&len.to_le_bytes(), DUE)
}
