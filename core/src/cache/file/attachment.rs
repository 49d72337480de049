//! A process's hold on a segment's file, which tells the others that it is in use.
//!
//! The hold is a shared lock on the open file, which children inherit and which ends with the last of them. Whoever
//! gets the exclusive lock instead is alone, and may verify, seal or replace the file. A process that has accepted the
//! file says so with a second lock, which one that is only looking does not have.

use super::access::Access;
use super::label::Label;
use super::refusal::Refusal;
use crate::os::descriptor::above_stdio;
use nix::errno::Errno;
use nix::fcntl::{FcntlArg, fcntl};
use std::os::unix::fs::{MetadataExt, OpenOptionsExt};
use std::path::{Path, PathBuf};
use std::{fs, fs::File, io};

/// The bytes that are locked. They are apart so that the locks do not merge. The release that wrote version 1 locks the
/// whole file, and so both.
const HOLD: i64 = 0;
const ACCEPTED: i64 = 2;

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

/// Whether another process has accepted the file, and is using it.
pub fn is_in_use(file: &File, label: &Label) -> io::Result<bool> {
    let mut found = request(ACCEPTED, Company::Alone);
    fcntl(file, FcntlArg::F_OFD_GETLK(&mut found))?;
    Ok(found.l_type != libc::F_UNLCK as i16 && (found.l_start == ACCEPTED || label.version == 1))
}

/// Takes the hold, or changes it without a gap in between. `false` if somebody else's is in the way.
pub fn lock(file: &File, company: Company) -> io::Result<bool> {
    match fcntl(file, FcntlArg::F_OFD_SETLK(&request(HOLD, company))) {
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
}

impl Attachment {
    /// Accepts a file that the caller holds, and lets others in.
    pub fn new(file: File, path: &Path, access: Access) -> io::Result<Self> {
        fcntl(&file, FcntlArg::F_OFD_SETLK(&request(ACCEPTED, Company::Shared)))?;
        lock(&file, Company::Shared)?;
        Ok(Self { file: Some(file), path: std::path::absolute(path).unwrap_or_else(|_| path.into()), access })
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
