//! The names of a segment's namespaces, which follow the cache in its file. The cache itself has only their digests.
//!
//! Each is appended in one write, between zero bytes. A name counts only if the cache has its digest, so a torn or
//! repeated one does no harm and nobody takes a lock. Releases that know nothing of this list pass over it.

use super::label::Label;
use nix::fcntl::{FcntlArg, OFlag, fcntl};
use nix::sys::resource::{Resource, getrlimit};
use std::fs::File;
use std::io::{self, Write};
use std::os::unix::fs::FileExt;

/// Far more than the names of a full table take.
const LONGEST_LIST: u64 = 16 << 20;

pub fn read(file: &File, label: &Label) -> io::Result<Vec<Vec<u8>>> {
    let start = label.file_size as u64;
    let mut list = vec![0; file.metadata()?.len().saturating_sub(start).min(LONGEST_LIST) as usize];
    file.read_exact_at(&mut list, start)?;
    Ok(list.split(|&byte| byte == 0).filter(|name| !name.is_empty()).map(<[u8]>::to_vec).collect())
}

/// Adds a name unless it is there. A file of version 1 gets none, since its migration takes that place.
pub fn add(mut file: &File, label: &Label, name: &[u8]) -> io::Result<()> {
    let record = [&[0], name, &[0]].concat();
    // To write beyond this limit would be the end of the process.
    let has_room = file.metadata()?.len() + record.len() as u64 <= getrlimit(Resource::RLIMIT_FSIZE)?.0;
    if label.version > 1 && has_room && !read(file, label)?.iter().any(|listed| listed == name) {
        fcntl(file, FcntlArg::F_SETFL(OFlag::O_APPEND))?;
        file.write_all(&record)?;
    }
    Ok(())
}
