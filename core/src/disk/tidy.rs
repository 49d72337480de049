//! Keeping a folder within bounds. A pack is tidied when it is made and each time that it has doubled, so the work is
//! in proportion to what is written.

use super::folder::Folder;
use super::index::{self, Entry, START};
use super::record::{PREFIX, Record};
use super::trouble::Trouble;
use crate::fault;
use nix::fcntl::{Flock, FlockArg, OFlag};
use std::cmp::Reverse;
use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};
use std::os::unix::fs::{FileExt, MetadataExt};

pub const PACK: &str = ".pack";
/// A pack that is being written anew. Its maker keeps it locked, and the next one takes over what a dead one has left.
const NEXT: &str = ".next";
/// A pack is let grow to this many bytes of records before it is looked at.
const LEAST: u64 = 1 << 20;
const UNUSED_SECONDS: i64 = 30 * 86_400;

pub struct Tidier<'t> {
    pub folder: &'t Folder,
    pub name: &'t str,
    /// For all of the folder's packs.
    pub limit: u64,
    pub exists: fn(&[u8]) -> bool,
}

impl Tidier<'_> {
    /// It does nothing while another process is at it.
    pub fn tidy(&self) -> Result<(), Trouble> {
        let next = self.name.replace(PACK, NEXT);
        let (file, status) = self.folder.create(&next, OFlag::empty())?;
        let Ok(file) = Flock::lock(file, FlockArg::LockExclusiveNonblock) else { return Ok(()) };
        // The last holder may have made it the pack by now.
        if self.folder.status(&next).is_none_or(|now| now.st_ino != status.ino()) {
            return Ok(());
        }
        fault::point();
        match self.thin_out(&file) {
            Ok(true) => Ok(self.folder.rename(&next, self.name)?),
            Ok(false) => {
                self.folder.remove(&next);
                Ok(())
            }
            Err(trouble) => {
                // On a full disk that is the only way left to make room.
                [self.name, &next].into_iter().for_each(|name| self.folder.remove(name));
                Err(trouble)
            }
        }
    }

    /// Whether `next` has been filled, and is to replace the pack.
    fn thin_out(&self, next: &File) -> Result<bool, Trouble> {
        let (pack, status) = self.folder.create(self.name, OFlag::empty())?;
        let held = status.len().saturating_sub(START);
        let kept = if held == 0 { Vec::new() } else { self.worth_keeping(&pack, status.len())? };
        let kept_bytes = kept.iter().map(|entry| u64::from(entry.len)).sum();
        let is_wasteful = kept_bytes < held / 4 * 3;
        let size = if is_wasteful { kept_bytes } else { held };
        self.remove_others(self.limit.saturating_sub(size));
        if is_wasteful {
            copy(&pack, next, kept.into_iter().rev())?;
        }
        index::set_due(if is_wasteful { next } else { &pack }, START + LEAST.max(2 * size))?;
        fault::point();
        Ok(is_wasteful)
    }

    /// The newest records whose files exist, up to half of the limit.
    fn worth_keeping(&self, pack: &File, len: u64) -> io::Result<Vec<Entry>> {
        let (mut entries, mut start, mut room) = (index::all(pack)?, [0; PREFIX], self.limit / 2);
        entries.sort_unstable_by_key(|entry| Reverse(entry.offset));
        entries.retain(|entry| {
            let start = &mut start[..PREFIX.min(entry.len as usize)];
            let is_kept = u64::from(entry.offset) + u64::from(entry.len) <= len
                && u64::from(entry.len) <= room
                && pack.read_exact_at(start, entry.offset.into()).is_ok()
                && Record::unchecked(start).is_some_and(|record| (self.exists)(record.path));
            room -= if is_kept { entry.len.into() } else { 0 };
            is_kept
        });
        Ok(entries)
    }

    /// Those of other builds and configurations go if they are long unused, or are the least used beyond `room` bytes.
    fn remove_others(&self, mut room: u64) {
        let own = self.name.trim_end_matches(PACK);
        let is_other = |name: &String| (name.ends_with(PACK) || name.ends_with(NEXT)) && !name.starts_with(own);
        let others = self.folder.names().filter(is_other).filter_map(|name| Some((self.folder.status(&name)?, name)));
        let mut others: Vec<_> = others.collect();
        others.sort_unstable_by_key(|(status, _)| Reverse((status.st_mtime, status.st_mtime_nsec)));
        for (status, name) in others {
            let is_in_use = i64::from(crate::clock::unix_now()) - status.st_mtime < UNUSED_SECONDS;
            match room.checked_sub(status.st_size as u64).filter(|_| is_in_use) {
                Some(left) => room = left,
                None => self.folder.remove(&name),
            }
        }
    }
}

fn copy(mut from: &File, mut to: &File, entries: impl Iterator<Item = Entry>) -> io::Result<()> {
    to.set_len(0)?;
    let mut offset = to.seek(SeekFrom::Start(START))?;
    for entry in entries {
        from.seek(SeekFrom::Start(entry.offset.into()))?;
        index::insert(to, Entry { offset: offset as u32, ..entry })?;
        offset += io::copy(&mut from.take(entry.len.into()), &mut to)?;
        fault::point();
    }
    Ok(())
}
