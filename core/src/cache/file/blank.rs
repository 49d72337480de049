//! The file in which a segment is made, before it gets its name.
//!
//! Its own name follows from the segment's, and its maker keeps it locked. So of several processes that start together
//! only one takes up the space, which may be all that there is, and what a killed one has left is cleared away.

use super::access::Access;
use super::attachment::{Company, is_at, lock, open};
use super::refusal::Refusal;
use crate::os::descriptor::above_stdio;
use std::ffi::OsString;
use std::os::unix::fs::OpenOptionsExt;
use std::time::Duration;
use std::{fs, fs::File, io, path::Path};
use tempfile::{NamedTempFile, TempPath};

const PREFIX: &str = ".hearth-";
/// For this long, a file that cannot be opened may be one that another user is just making.
const YOUNG: Duration = Duration::from_secs(2);

/// An empty, locked file beside `path`. [`Refusal::Busy`] means that it is to be tried again.
pub fn blank(path: &Path, access: Access) -> Result<NamedTempFile, Refusal> {
    let name = path.with_file_name(OsString::from_iter([PREFIX.as_ref(), path.file_name().unwrap_or_default()]));
    let file = match File::options().read(true).write(true).create_new(true).mode(0o600).open(&name) {
        Ok(file) => {
            let file = above_stdio(file)?;
            // Until it is locked, another process may take it for a leftover.
            (lock(&file, Company::Alone)? && is_at(&file, &name)).then_some(()).ok_or(Refusal::Busy)?;
            NamedTempFile::from_parts(file, TempPath::try_from_path(name)?)
        }
        Err(error) if error.kind() == io::ErrorKind::AlreadyExists && may_go_away(&name, access) => {
            return Err(Refusal::Busy);
        }
        // A stranger's file of that name must not keep a segment from being made.
        Err(first) => {
            // The second error names a random file, which would only puzzle.
            let plainest = |second: io::Error| if second.kind() == first.kind() { first } else { second };
            let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(".".as_ref());
            let (file, name) =
                tempfile::Builder::new().prefix(PREFIX).tempfile_in(folder).map_err(plainest)?.into_parts();
            let file = NamedTempFile::from_parts(above_stdio(file)?, name);
            lock(file.as_file(), Company::Alone)?;
            file
        }
    };
    access.grant(file.as_file())?;
    Ok(file)
}

/// Removes the file if its maker is dead.
fn may_go_away(name: &Path, access: Access) -> bool {
    match open(name, access) {
        Ok(Some(file)) => match lock(&file, Company::Alone) {
            Ok(true) if is_at(&file, name) => fs::remove_file(name).is_ok(),
            locked => locked.is_ok(),
        },
        Ok(None) => true,
        Err(_) => {
            let changed = fs::symlink_metadata(name).and_then(|file| file.modified());
            changed.map_or(true, |changed| changed.elapsed().is_ok_and(|age| age < YOUNG))
        }
    }
}
