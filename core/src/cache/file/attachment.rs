//! A process's hold on a segment's file, which tells the others that it is in use.
//!
//! The hold is a shared lock on the open file, which children inherit and which ends with the last of them. Whoever
//! gets the exclusive lock instead is alone, and may verify, seal or replace the file. A process that has accepted the
//! file says so with a second lock, which one that is only looking does not have.

use super::access::Access;
use super::label::Label;
use super::names;
use super::refusal::Refusal;
use crate::cache::memory::Namespace;
use crate::os::descriptor::above_stdio;
use nix::errno::Errno;
use nix::fcntl::{FcntlArg, fcntl};
use std::os::unix::fs::{MetadataExt, OpenOptionsExt};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::{fs, fs::File, io};

/// The bytes that are locked. They are apart so that the locks do not merge. The release that wrote version 1 locks the
/// whole file, and so both.
const HOLD: i64 = 0;
pub(super) const ACCEPTED: i64 = 2;
const FIRST_POST: i64 = 64;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Company {
    Alone,
    Shared,
}

/// `None` if there is no such file.
pub fn open(path: &Path, access: Access) -> Result<Option<File>, Refusal> {
    // Without O_NONBLOCK, opening a pipe or a device could wait for ever.
    match File::options().read(true).write(true).custom_flags(libc::O_NOFOLLOW | libc::O_NONBLOCK).open(path) {
        Ok(file) => access.check(&file.metadata()?).and_then(|()| Ok(Some(above_stdio(file)?))),
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(None),
        Err(_) if path.is_symlink() => Err(Refusal::Symlink),
        Err(error) => Err(error.into()),
    }
}

fn request(byte: i64, company: Company) -> libc::flock {
    let kind = if company == Company::Alone { libc::F_WRLCK } else { libc::F_RDLCK };
    libc::flock { l_type: kind as i16, l_whence: libc::SEEK_SET as i16, l_start: byte, l_len: 1, l_pid: 0 }
}

pub(super) fn announce(file: &File, byte: i64) -> io::Result<()> {
    Ok(fcntl(file, FcntlArg::F_OFD_SETLK(&request(byte, Company::Shared))).map(drop)?)
}

/// `None` if nobody else has a lock on the byte, and `false` if it is part of a wider one.
pub(super) fn is_announced(file: &File, byte: i64) -> io::Result<Option<bool>> {
    let mut found = request(byte, Company::Alone);
    fcntl(file, FcntlArg::F_OFD_GETLK(&mut found))?;
    Ok((found.l_type != libc::F_UNLCK as i16).then_some(found.l_start == byte))
}

/// Whether another process has accepted the file, and is using it.
pub fn is_in_use(file: &File, label: &Label) -> io::Result<bool> {
    Ok(is_announced(file, ACCEPTED)?.is_some_and(|is_exact| is_exact || label.version == 1))
}

/// Takes the hold, or changes it without a gap in between. `false` if somebody else's is in the way.
pub fn lock(file: &File, company: Company) -> io::Result<bool> {
    try_lock(file, HOLD, company)
}

fn try_lock(file: &File, byte: i64, company: Company) -> io::Result<bool> {
    match fcntl(file, FcntlArg::F_OFD_SETLK(&request(byte, company))) {
        Ok(_) => Ok(true),
        Err(Errno::EAGAIN | Errno::EACCES) => Ok(false),
        Err(error) => Err(error.into()),
    }
}

fn identity(file: &fs::Metadata) -> (u64, u64) {
    (file.dev(), file.ino())
}

/// Whether `path` still names this file.
pub fn is_at(file: &File, path: &Path) -> bool {
    file.metadata().is_ok_and(|open| fs::symlink_metadata(path).is_ok_and(|named| identity(&named) == identity(&open)))
}

pub struct Attachment {
    file: Option<File>,
    path: PathBuf,
    access: Access,
    /// For each cell of the table of namespaces, whether this process has seen to its name.
    is_named: Box<[AtomicBool]>,
}

impl Attachment {
    /// Accepts a file that the caller holds, and lets others in.
    pub fn new(file: File, path: &Path, access: Access) -> io::Result<Self> {
        announce(&file, ACCEPTED)?;
        lock(&file, Company::Shared)?;
        let path = std::path::absolute(path).unwrap_or_else(|_| path.into());
        Ok(Self { file: Some(file), path, access, is_named: (0..Namespace::MOST).map(|_| false.into()).collect() })
    }

    pub fn file(&self) -> io::Result<&File> {
        self.file.as_ref().ok_or(io::ErrorKind::NotConnected.into())
    }

    pub fn label(&self) -> io::Result<Label> {
        Label::read(self.file()?).map_err(|refusal| io::Error::other(refusal.to_string()))
    }

    /// The names of namespaces that have been recorded.
    pub fn names(&self) -> io::Result<Vec<Vec<u8>>> {
        names::read(self.file()?, &self.label()?)
    }

    /// Records the name of the namespace in this cell of the table. One that cannot be is known by its digest.
    pub fn record_name(&self, cell: usize, name: &[u8]) {
        if !self.is_named[cell].swap(true, Relaxed) {
            _ = self.label().and_then(|label| names::add(self.file()?, &label, name));
        }
    }

    /// Makes this process the one follower of a post, until it ends. `false` if there is another.
    pub fn hold_post(&self, number: usize) -> io::Result<bool> {
        try_lock(self.file()?, FIRST_POST + 2 * number as i64, Company::Alone)
    }

    /// The last to leave makes the file one that can be trusted after a reboot.
    fn seal(&mut self) -> Result<(), Refusal> {
        // Our own lock may be a parent's too, so only a file opened anew can tell whether anybody is left.
        let Some(ours) = self.file.take() else { return Ok(()) };
        let Some(file) = open(&self.path, self.access)? else { return Ok(()) };
        let is_ours = identity(&ours.metadata()?) == identity(&file.metadata()?);
        drop(ours);
        if is_ours
            && lock(&file, Company::Alone)?
            && let label @ Label { seal: None, .. } = Label::read(&file)?
        {
            file.sync_data()?;
            Label { seal: Some(label.checksum(&file)?), ..label }.write(&file)?;
        }
        Ok(())
    }
}

impl Drop for Attachment {
    fn drop(&mut self) {
        // A file without a seal is as good as one whose users were killed.
        _ = self.seal();
    }
}
