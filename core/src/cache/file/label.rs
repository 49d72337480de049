//! The first bytes of a named segment: what it is, and whether it can be trusted. docs/formats.md has the layout.

use super::boot::Stamp;
use super::refusal::Refusal;
use crate::cache::memory::{HashKeys, LABEL_WORDS, hasher};
use std::hash::{BuildHasher, Hasher};
use std::os::unix::fs::FileExt;
use std::{fs::File, io};

pub const MAGIC: [u8; 8] = *b"HearthUC";
pub const VERSION: u64 = 2;

#[derive(Clone, Copy)]
pub struct Label {
    pub version: u64,
    pub size: usize,
    pub workers: usize,
    pub file_size: usize,
    /// Where the pointers in images expect the segment.
    pub address: usize,
    /// Tells builds apart that hash keys or lay out values differently.
    pub flavour: u64,
    pub stamp: Stamp,
    /// The checksum of the rest of the file, from when the last process leaves it until the next one comes.
    pub seal: Option<u32>,
    pub keys: HashKeys,
}

impl Label {
    const BYTES: usize = LABEL_WORDS * 8;

    pub fn read(file: &File) -> Result<Self, Refusal> {
        let (mut bytes, file_size) = ([0; Self::BYTES], file.metadata()?.len() as usize);
        file.read_exact_at(&mut bytes[..file_size.min(Self::BYTES)], 0)?;
        let word = |index: usize| u64::from_le_bytes(bytes.as_chunks().0[index]);
        let label = Self {
            version: word(1),
            size: word(2) as usize,
            workers: word(3) as usize,
            file_size: word(4) as usize,
            address: word(5) as usize,
            flavour: word(6),
            stamp: Stamp { id: word(7), started: word(14) },
            seal: (word(8) != 0).then_some(word(9) as u32),
            keys: [word(10), word(11), word(12), word(13)],
        };
        match () {
            _ if !bytes.starts_with(&MAGIC) => Err(Refusal::NotASegment),
            _ if file_size >= 16 && !(1..=VERSION).contains(&word(1)) => Err(Refusal::Version(word(1))),
            _ if file_size < Self::BYTES => Err(Refusal::Truncated),
            _ if label.bytes() != bytes => Err(Refusal::Damaged),
            _ if file_size < label.file_size => Err(Refusal::Truncated),
            _ => Ok(label),
        }
    }

    fn bytes(&self) -> Vec<u8> {
        let [size, workers, file_size, address] =
            [self.size, self.workers, self.file_size, self.address].map(|number| number as u64);
        let head =
            [u64::from_le_bytes(MAGIC), self.version, size, workers, file_size, address, self.flavour, self.stamp.id];
        let seal = [self.seal.is_some().into(), self.seal.unwrap_or(0).into()];
        let mut bytes: Vec<u8> = [&head[..], &seal, &self.keys, &[self.stamp.started]]
            .concat()
            .into_iter()
            .flat_map(u64::to_le_bytes)
            .collect();
        bytes.extend(u64::from(crc32fast::hash(&bytes)).to_le_bytes());
        bytes
    }

    /// Only while nobody else is attached. It is on the disk before anything that follows.
    pub fn write(&self, file: &File) -> io::Result<()> {
        file.write_all_at(&self.bytes(), 0)?;
        file.sync_data()
    }

    /// The checksum of all that follows the label.
    pub fn checksum(&self, file: &File) -> io::Result<u32> {
        let (mut sum, mut buffer) = (crc32fast::Hasher::new(), vec![0; 256 << 10]);
        for start in (Self::BYTES..self.file_size).step_by(buffer.len()) {
            let len = buffer.len().min(self.file_size - start);
            file.read_exact_at(&mut buffer[..len], start as u64)?;
            sum.update(&buffer[..len]);
        }
        Ok(sum.finalize())
    }
}

/// `values` stands for the layout of the bodies, which is the caller's affair.
pub fn flavour(version: u64, keys: HashKeys, values: u64) -> u64 {
    let mut hasher = hasher(keys).build_hasher();
    (0..40).for_each(|len| hasher.write(&[len as u8; 40][..len]));
    // The two C libraries lay out a mutex differently.
    hasher.finish() ^ values ^ u64::from(version > 1 && cfg!(target_env = "musl")) << 63
}
