//! The first bytes of a named segment: what it is, and whether it can be trusted. docs/formats.md has the layout.

use super::refusal::Refusal;
use crate::cache::memory::{HashKeys, LABEL_WORDS, hasher};
use std::hash::{BuildHasher, Hasher};
use std::os::unix::fs::{FileExt, MetadataExt};
use std::{fs::File, io};

pub const MAGIC: [u8; 8] = *b"HearthUC";
const VERSION: u64 = 1;

#[derive(Clone, Copy)]
pub struct Label {
    pub size: usize,
    pub workers: usize,
    pub file_size: usize,
    /// Where the pointers in images expect the segment.
    pub address: usize,
    /// Tells builds apart that hash keys or lay out values differently.
    pub flavour: u64,
    pub incarnation: u64,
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
            size: word(2) as usize,
            workers: word(3) as usize,
            file_size: word(4) as usize,
            address: word(5) as usize,
            flavour: word(6),
            incarnation: word(7),
            seal: (word(8) != 0).then_some(word(9) as u32),
            keys: [word(10), word(11), word(12), word(13)],
        };
        match () {
            _ if !bytes.starts_with(&MAGIC) => Err(Refusal::NotASegment),
            _ if file_size >= 16 && word(1) != VERSION => Err(Refusal::Version(word(1))),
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
            [u64::from_le_bytes(MAGIC), VERSION, size, workers, file_size, address, self.flavour, self.incarnation];
        let seal = [self.seal.is_some().into(), self.seal.unwrap_or(0).into()];
        let mut bytes: Vec<u8> =
            [&head[..], &seal, &self.keys, &[0]].concat().into_iter().flat_map(u64::to_le_bytes).collect();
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
pub fn flavour(keys: HashKeys, values: u64) -> u64 {
    let mut hasher = hasher(keys).build_hasher();
    (0..40).for_each(|len| hasher.write(&[len as u8; 40][..len]));
    hasher.finish() ^ values
}

/// What tells this file, in this run of the kernel, from any copy of it and from itself before a reboot.
pub fn incarnation(file: &File) -> io::Result<u64> {
    let id = std::fs::read_to_string("/proc/sys/kernel/random/boot_id").ok();
    let id = id.and_then(|id| u128::from_str_radix(&id.trim().replace('-', ""), 16).ok());
    // Without /proc, the minute in which the machine started has to do.
    let boot = id.map_or_else(|| (crate::clock::origin() / 60_000_000_000) as u64, |id| (id >> 64) as u64 ^ id as u64);
    Ok(boot ^ file.metadata()?.ino().rotate_left(32))
}
