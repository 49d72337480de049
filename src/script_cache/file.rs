//! Telling whether a file is still the one that was compiled.

use crate::zend::script::{Source, environment};
use crate::zend::{ZStr, directory};
use hearth_core::code::{Description, Script};
use std::ffi::{CString, OsStr};
use std::hash::Hash;
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, SystemTime};

/// File times can advance in steps this long, so a write within one may not change them.
const TIME_STEP: Duration = Duration::from_millis(20);

/// The same in every process, and never 0.
pub fn digest(value: impl Hash) -> u64 {
    ahash::RandomState::with_seeds(1, 2, 3, 4).hash_one(value).max(1)
}

/// A file as it was when it was opened. For a member of a Phar, all but the size is the archive's.
#[derive(Clone, Copy)]
pub struct Version {
    pub stamp: u64,
    pub description: Description,
    pub size: i64,
    /// Changed so lately that it could change again under the same stamp.
    pub is_settling: bool,
    /// Whether its times have fractions of a second. Those of a reproducible image may be the same for any text.
    pub has_fine_times: bool,
    pub is_plain_file: bool,
}

fn stamp(file: &libc::stat) -> u64 {
    digest([
        file.st_dev as i64,
        file.st_ino as i64,
        file.st_size,
        file.st_mtime,
        file.st_mtime_nsec,
        file.st_ctime,
        file.st_ctime_nsec,
    ])
}

fn is_settling(file: &libc::stat) -> bool {
    // Whole seconds are all that some file systems keep.
    let step = if file.st_ctime_nsec == 0 { Duration::from_secs(1) } else { TIME_STEP };
    let changed = SystemTime::UNIX_EPOCH + Duration::new(file.st_ctime.max(0) as u64, file.st_ctime_nsec as u32);
    changed.elapsed().unwrap_or_else(|ahead| ahead.duration()) < step
}

/// The archive that a `phar://` path leads into.
fn archive(path: &[u8]) -> Option<libc::stat> {
    let path = path.strip_prefix(b"phar://")?;
    let ends = (1..path.len()).rev().filter(|&end| path[end] == b'/');
    let mut existing = ends.filter_map(|end| environment::stat(&CString::new(&path[..end]).ok()?));
    existing.next().filter(|file| file.st_mode & libc::S_IFMT == libc::S_IFREG)
}

/// Whether there is still a file, or an archive, at a script's path.
pub fn exists(path: &[u8]) -> bool {
    archive(path).or_else(|| environment::stat(&CString::new(path).ok()?)).is_some()
}

impl Version {
    pub fn of(source: Source, path: &ZStr) -> Option<Self> {
        let (file, member) = match source {
            Source::File(file) => (file, None),
            Source::Phar(member) => (archive(path.bytes())?, Some(member.st_size)),
        };
        Some(Self {
            stamp: stamp(&file),
            description: Description { device: file.st_dev, inode: file.st_ino, modified: file.st_mtime, md5: 0 },
            size: member.unwrap_or(file.st_size),
            is_settling: is_settling(&file),
            has_fine_times: file.st_ctime_nsec != 0,
            is_plain_file: member.is_none(),
        })
    }

    pub fn at(path: &ZStr) -> Option<Self> {
        Self::of(Source::File(environment::stat(path.c_str()?)?), path)
    }

    /// Whether this is the version of `path` that `script` was made from.
    pub fn matches(self, script: &Script, path: &ZStr) -> bool {
        let source = script.source.load(Relaxed);
        if self.stamp != script.stamp.load(Relaxed) || source == 0 {
            return self.stamp == script.stamp.load(Relaxed);
        }
        let is_same = std::fs::read(OsStr::from_bytes(path.bytes())).is_ok_and(|text| digest(&text[..]) == source);
        if is_same && !self.is_settling {
            script.source.store(0, Relaxed);
        }
        is_same
    }
}

pub fn is_unchanged(script: &Script, path: &ZStr) -> bool {
    Version::at(path).is_some_and(|version| version.matches(script, path))
}

/// The real path now, whatever PHP's realpath cache remembers.
pub fn real_path(name: &[u8]) -> Option<Vec<u8>> {
    std::fs::canonicalize(directory::absolute(name)).ok().map(|path| path.into_os_string().into_vec())
}

/// Whether Phar might take this for an archive: it has a stub's last words, or is gzip, bzip2, zip or tar.
pub fn looks_like_an_archive(text: &[u8]) -> bool {
    [&b"\x1f\x8b"[..], b"BZh", b"PK\x03\x04"].iter().any(|magic| text.starts_with(magic))
        || text.get(257..262) == Some(b"ustar")
        || memchr::memmem::find(text, b"__HALT_COMPILER").is_some()
}
