//! What tells a file, in this run of the kernel, from any copy of it and from itself before a reboot.
//!
//! The kernel's boot id says so best, but a hardened service cannot read it and some containers get one of their own.
//! So the second in which the machine started is noted too.

use std::os::unix::fs::MetadataExt;
use std::{fs::File, io};

/// The start is worked out from two clocks, one of which may be corrected a little.
const TOLERANCE_SECONDS: u64 = 3;

/// Two words of a label, each mixed with the file's inode.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Stamp {
    /// 0 if it could not be read. Version 1 then has the minute of the start.
    pub id: u64,
    /// 0 in version 1.
    pub started: u64,
}

pub struct Boot {
    id: Option<u64>,
    started: u64,
    inode: u64,
}

impl Boot {
    pub fn of(file: &File) -> io::Result<Self> {
        let id = std::fs::read_to_string("/proc/sys/kernel/random/boot_id").ok();
        let id = id.and_then(|id| u128::from_str_radix(&id.trim().replace('-', ""), 16).ok());
        Ok(Self {
            id: id.map(|id| (id >> 64) as u64 ^ id as u64),
            started: (crate::clock::origin() / 1_000_000_000) as u64,
            inode: file.metadata()?.ino().rotate_left(32),
        })
    }

    pub fn stamp(&self, version: u64) -> Stamp {
        match version {
            1 => Stamp { id: self.id.unwrap_or(self.started / 60) ^ self.inode, started: 0 },
            _ => Stamp { id: self.id.map_or(0, |id| id ^ self.inode), started: self.started ^ self.inode },
        }
    }

    fn has_start_of(&self, stamp: Stamp) -> bool {
        (stamp.started ^ self.inode).abs_diff(self.started) <= TOLERANCE_SECONDS
            || stamp.id ^ self.inode == self.started / 60
    }

    /// Whether the stamp is surely of this boot and this file.
    pub fn has_made(&self, stamp: Stamp) -> bool {
        match self.id.filter(|_| stamp.id != 0) {
            Some(id) => stamp.id ^ self.inode == id || (stamp.started == 0 && self.has_start_of(stamp)),
            None => self.has_start_of(stamp),
        }
    }

    /// Whether it may be. That is enough for a file in use, unless a network file system shows it to another machine.
    pub fn may_have_made(&self, stamp: Stamp) -> bool {
        self.id.is_none() || stamp.id == 0 || self.has_made(stamp) || self.has_start_of(stamp)
    }
}
