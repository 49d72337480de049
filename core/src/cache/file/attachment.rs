//! A process's hold on a segment's file, which tells the others that it is in use.
//!
//! The hold is a shared lock on the open file, which children inherit and which ends with the last of them. Whoever
//! gets the exclusive lock instead is alone, and may verify, seal or replace the file.

use super::access::Access;
use super::label::{self, Label};
use super::refusal::Refusal;
use nix::errno::Errno;
use nix::fcntl::{FcntlArg, fcntl};
use std::os::unix::fs::{MetadataExt, OpenOptionsExt};
use std::path::{Path, PathBuf};
use std::{fs, fs::File, io};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Company {
    Alone,
    Shared,
}

/// `None` if there is no such file.
pub fn open(path: &Path, access: Access) -> Result<Option<File>, Refusal> {
    // Without O_NONBLOCK, opening a pipe or a device could wait for ever.
    match File::options().read(true).write(true).custom_flags(libc::O_NOFOLLOW | libc::O_NONBLOCK).open(path) {
        Ok(file) => access.check(&file.metadata()?).map(|()| Some(file)),
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(None),
        Err(_) if path.is_symlink() => Err(Refusal::Symlink),
        Err(error) => Err(error.into()),
    }
}

/// Takes a lock, or changes to another without a gap in between. `false` if somebody else's is in the way.
pub fn lock(file: &File, company: Company) -> io::Result<bool> {
    let kind = if company == Company::Alone { libc::F_WRLCK } else { libc::F_RDLCK };
    let whole = libc::flock { l_type: kind as i16, l_whence: libc::SEEK_SET as i16, l_start: 0, l_len: 0, l_pid: 0 };
    match fcntl(file, FcntlArg::F_OFD_SETLK(&whole)) {
        Ok(_) => Ok(true),
        Err(Errno::EAGAIN | Errno::EACCES) => Ok(false),
        Err(error) => Err(error.into()),
    }
}

/// Whether `path` still names this file.
pub fn is_at(file: &File, path: &Path) -> bool {
    let identity = |file: fs::Metadata| (file.dev(), file.ino());
    file.metadata().is_ok_and(|open| fs::symlink_metadata(path).is_ok_and(|named| identity(named) == identity(open)))
}

pub struct Attachment {
    file: Option<File>,
    path: PathBuf,
    access: Access,
}

impl Attachment {
    pub fn new(file: File, path: &Path, access: Access) -> Self {
        Self { file: Some(file), path: std::path::absolute(path).unwrap_or_else(|_| path.into()), access }
    }

    /// The last to leave makes the file one that can be trusted after a reboot.
    fn seal(&mut self) -> Result<(), Refusal> {
        // Our own lock may be a parent's too, so only a file opened anew can tell whether anybody is left.
        let is_ours = self.file.take().is_some_and(|file| is_at(&file, &self.path));
        let Some(file) = open(&self.path, self.access)?.filter(|_| is_ours) else { return Ok(()) };
        if lock(&file, Company::Alone)?
            && let label @ Label { seal: None, .. } = Label::read(&file)?
            && label.incarnation == label::incarnation(&file)?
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
