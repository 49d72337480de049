//! One user's own folder within the cache's, which anybody else may share.
//!
//! What lies in it gets executed, so only that user and root may be able to write to it. Each check is made on an open
//! descriptor, and everything is reached through that, so renaming or linking behind our back changes nothing.

use super::trouble::Trouble;
use crate::os::descriptor::above_stdio;
use nix::errno::Errno;
use nix::fcntl::{AtFlags, OFlag, open, openat, renameat};
use nix::sys::stat::{FileStat, Mode, fstatat, mkdirat};
use nix::unistd::{Uid, UnlinkatFlags, unlinkat};
use std::fs::{File, Metadata};
use std::io;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

const STRANGERS_WRITE: u32 = 0o022;
const STRANGERS_USE: u32 = 0o077;
const STICKY: u32 = 0o1000;

pub struct Folder {
    handle: File,
    path: PathBuf,
}

fn is_trusted(owner: u32) -> bool {
    owner == 0 || owner == Uid::effective().as_raw()
}

fn check(name: &str, status: &Metadata, forbidden: u32) -> Result<(), Trouble> {
    let why = match () {
        _ if !is_trusted(status.uid()) => format!("belongs to the user {}", status.uid()),
        _ if status.mode() & forbidden != 0 => format!("is open to others (mode {:04o})", status.mode() & 0o7777),
        _ => return Ok(()),
    };
    Err(Trouble::Refused(format!("{name} {why}")))
}

impl Folder {
    /// `None` if it does not exist, and is not to be made.
    pub fn open(parent: &Path, may_make: bool) -> Result<Option<Self>, Trouble> {
        let (name, flags) = (format!("hearth-{}", Uid::effective()), OFlag::O_DIRECTORY | OFlag::O_CLOEXEC);
        let above = File::from(open(parent, flags | OFlag::O_PATH, Mode::empty())?);
        let enter = || openat(&above, &*name, flags | OFlag::O_NOFOLLOW, Mode::empty());
        let handle = match enter() {
            Err(Errno::ENOENT) if !may_make => return Ok(None),
            Err(Errno::ENOENT) => match mkdirat(&above, &*name, Mode::S_IRWXU) {
                Ok(()) | Err(Errno::EEXIST) => enter()?,
                Err(error) => return Err(error.into()),
            },
            Err(Errno::ENOTDIR | Errno::ELOOP) => return Err(Trouble::Refused(format!("{name} is not a folder"))),
            Err(Errno::EACCES) => return Err(Trouble::Refused(format!("{name} is closed to this user"))),
            other => other?,
        };
        let (handle, above) = (above_stdio(File::from(handle))?, above.metadata()?);
        // A stranger could have given the name to some other folder of this user's, such as one for uploads.
        let is_exposed =
            !is_trusted(above.uid()) || (above.mode() & STRANGERS_WRITE != 0 && above.mode() & STICKY == 0);
        check(&name, &handle.metadata()?, if is_exposed { STRANGERS_USE } else { STRANGERS_WRITE })?;
        Ok(Some(Self { handle, path: parent.join(name) }))
    }

    /// `None` if it does not exist.
    pub fn file(&self, name: &str, access: OFlag) -> Result<Option<(File, Metadata)>, Trouble> {
        let flags = access | OFlag::O_NOFOLLOW | OFlag::O_NONBLOCK | OFlag::O_CLOEXEC;
        let not_a_file = || Trouble::Refused(format!("{name} is not a regular file"));
        let file = match openat(&self.handle, name, flags, Mode::S_IRUSR | Mode::S_IWUSR) {
            Err(Errno::ENOENT) if !access.contains(OFlag::O_CREAT) => return Ok(None),
            Err(Errno::ELOOP) => return Err(not_a_file()),
            other => above_stdio(File::from(other?))?,
        };
        let status = file.metadata()?;
        status.is_file().then_some(()).ok_or_else(not_a_file)?;
        check(name, &status, STRANGERS_WRITE)?;
        Ok(Some((file, status)))
    }

    pub fn create(&self, name: &str, access: OFlag) -> Result<(File, Metadata), Trouble> {
        self.file(name, access | OFlag::O_RDWR | OFlag::O_CREAT)?.ok_or(Errno::ENOENT.into())
    }

    pub fn status(&self, name: &str) -> Option<FileStat> {
        fstatat(&self.handle, name, AtFlags::AT_SYMLINK_NOFOLLOW).ok()
    }

    pub fn names(&self) -> impl Iterator<Item = String> {
        self.path.read_dir().into_iter().flatten().filter_map(|entry| entry.ok()?.file_name().into_string().ok())
    }

    pub fn rename(&self, from: &str, to: &str) -> io::Result<()> {
        Ok(renameat(&self.handle, from, &self.handle, to)?)
    }

    pub fn remove(&self, name: &str) {
        _ = unlinkat(&self.handle, name, UnlinkatFlags::NoRemoveDir);
    }
}
