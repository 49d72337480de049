//! The scripts of one user under one build and configuration: finding, adding and dropping them.
//!
//! A lookup is two reads of a file that stays open. It is read and not mapped: every page of a script has to be
//! relocated anyway, and a copy can be checked before it is trusted.

use super::folder::Folder;
use super::index::{self, Entry, Key, START};
use super::record::Record;
use super::tidy::{PACK, Tidier};
use super::trouble::Trouble;
use crate::fault;
use crate::os::process::file_size_limit;
use nix::errno::Errno;
use nix::fcntl::{FcntlArg, OFlag, fcntl};
use std::fs::File;
use std::io::{self, Seek, Write};
use std::os::unix::fs::FileExt;
use std::path::Path;
use std::time::{Duration, SystemTime};

/// A pack's time of change tells when it was last used, to within this.
const USE_STEP: Duration = Duration::from_secs(3600);
/// An entry has 32 bits for its offset.
const MOST: u64 = 3 << 30;
/// Few records are larger.
const USUAL: u32 = 256 << 10;

#[derive(Clone, Copy)]
pub struct Rules {
    pub is_read_only: bool,
    /// The bytes that one user's packs may hold.
    pub limit: u64,
    /// Whether a script's file is still there.
    pub exists: fn(&[u8]) -> bool,
}

pub struct Pack {
    folder: Folder,
    identity: u64,
    name: String,
    rules: Rules,
    file: Option<File>,
}

/// What the index says of a script.
#[derive(Clone, Copy)]
pub struct Lead<'w> {
    path: &'w [u8],
    variant: u64,
    offset: u32,
    pub size: usize,
}

impl Pack {
    /// `None` if this user has no folder within `parent`, and may not make one.
    pub fn open(parent: &Path, identity: u64, rules: Rules) -> Result<Option<Self>, Trouble> {
        let Some(folder) = Folder::open(parent, !rules.is_read_only)? else { return Ok(None) };
        let name = format!("{identity:016x}{PACK}");
        let opened = folder.file(&name, OFlag::O_RDONLY).inspect_err(|trouble| {
            if matches!(trouble, Trouble::Refused(_)) && !rules.is_read_only {
                folder.remove(&name);
            }
        });
        let file = opened?.map(|(file, status)| {
            if !rules.is_read_only && status.modified().is_ok_and(|at| at.elapsed().is_ok_and(|age| age > USE_STEP)) {
                _ = file.set_modified(SystemTime::now());
            }
            file
        });
        Ok(Some(Self { folder, identity, name, rules, file }))
    }

    /// Where the record of a path and variant probably lies.
    pub fn find<'w>(&self, path: &'w [u8], variant: u64) -> Result<Option<Lead<'w>>, Trouble> {
        let Some(file) = &self.file else { return Ok(None) };
        let Some(Entry { offset, len, .. }) = index::find(file, Key::new(path, variant))? else { return Ok(None) };
        // A damaged entry must not make its reader set gigabytes aside.
        let is_possible = len <= USUAL || u64::from(offset) + u64::from(len) <= file.metadata()?.len();
        is_possible.then_some(Some(Lead { path, variant, offset, size: len as usize })).ok_or(Trouble::Damaged)
    }

    /// Reads into `room`, which has the lead's size. The record's code is the end of it.
    pub fn read<'r>(&self, lead: Lead, room: &'r mut [u8]) -> Result<Option<Record<'r>>, Trouble> {
        let Some(file) = &self.file else { return Ok(None) };
        file.read_exact_at(room, lead.offset.into()).map_err(|error| match error.kind() {
            io::ErrorKind::UnexpectedEof => Trouble::Damaged,
            _ => error.into(),
        })?;
        let record = Record::from_bytes(room, self.identity).ok_or(Trouble::Damaged)?;
        Ok(Some(record).filter(|record| record.path == lead.path && record.variant == lead.variant))
    }

    /// Adds a record, in place of any of its path and variant. `false` if there is no room for it now.
    pub fn put(&mut self, record: Record) -> Result<bool, Trouble> {
        // Writing beyond the process's limit would raise a signal that ends it. Other writers move the end meanwhile.
        let allowed = (file_size_limit() / 2).checked_sub(START).ok_or(Errno::EFBIG)?;
        let (bytes, limit) = (record.to_bytes(self.identity), self.rules.limit.min(allowed).min(MOST));
        let size = bytes.len() as u64;
        if self.rules.is_read_only || size > limit / 2 {
            return Ok(false);
        }
        // Each writer needs a position of its own, even after a fork.
        let open = || self.folder.create(&self.name, OFlag::O_APPEND).map(|(file, status)| (file, status.len()));
        let (mut file, mut end) = open()?;
        if end < START || end + size > index::due(&file)?.min(START + limit) {
            Tidier { folder: &self.folder, name: &self.name, limit, exists: self.rules.exists }.tidy()?;
            (file, end) = open()?;
        }
        if end < START || end + size > START + limit {
            return Ok(false);
        }
        fault::point();
        file.write_all(&bytes)?;
        fault::point();
        let offset = file.stream_position()?.checked_sub(size).and_then(|offset| u32::try_from(offset).ok());
        let key = Key::new(record.path, record.variant);
        fcntl(&file, FcntlArg::F_SETFL(OFlag::empty()))?;
        index::insert(&file, Entry { key, offset: offset.ok_or(Errno::EFBIG)?, len: size as u32 })?;
        self.reopen().map(|()| true)
    }

    /// Drops every variant of a path.
    pub fn remove(&mut self, path: &[u8]) -> Result<(), Trouble> {
        if !self.rules.is_read_only && file_size_limit() >= START {
            self.folder.file(&self.name, OFlag::O_RDWR)?.map_or(Ok(()), |(file, _)| index::remove(&file, path))?;
        }
        self.reopen()
    }

    /// The pack may be another file by now. What stays open cannot be written to, since the process may drop its rights.
    fn reopen(&mut self) -> Result<(), Trouble> {
        self.file = self.folder.file(&self.name, OFlag::O_RDONLY)?.map(|(file, _)| file);
        Ok(())
    }
}
