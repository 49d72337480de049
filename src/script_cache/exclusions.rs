//! Files that the configuration keeps out of the cache.

use super::log::{self, Level};
use crate::settings::{BLACKLIST_FILENAME, MAX_FILE_SIZE};
use crate::zend::script::environment;
use crate::zend::{Local, error};
use regex::bytes::RegexSet;
use std::ffi::CString;
use std::os::unix::ffi::OsStrExt;

/// The entries of the blacklist files as absolute paths, and as patterns.
static BLACKLIST: Local<Option<(Vec<String>, RegexSet)>> = Local::inherited(None, Option::clone);

pub fn blacklist() -> Vec<String> {
    BLACKLIST.with(|list| list.as_ref().map(|(entries, _)| entries.clone())).flatten().unwrap_or_default()
}

pub fn excludes(path: &[u8], size: i64) -> bool {
    (MAX_FILE_SIZE.is_on() && size > MAX_FILE_SIZE.number())
        || BLACKLIST.with(|list| list.as_ref().is_some_and(|(_, patterns)| patterns.is_match(path))) == Some(true)
}

pub fn load() {
    let list = BLACKLIST_FILENAME.is_on().then(|| {
        let entries = read_blacklist(&String::from_utf8_lossy(&BLACKLIST_FILENAME.text()))?;
        let patterns =
            RegexSet::new(entries.iter().map(|entry| pattern_of(entry))).map_err(|cause| cause.to_string())?;
        Ok((entries.iter().map(|entry| String::from_utf8_lossy(entry).into_owned()).collect(), patterns))
    });
    let warn = |cause: String| error::warn_at_startup(format_args!("opcache.blacklist_filename is ignored: {cause}"));
    let list = list.and_then(|list| list.map_err(warn).ok());
    BLACKLIST.with(|current| *current = list);
}

fn read_blacklist(pattern: &str) -> Result<Vec<Vec<u8>>, String> {
    let files: Vec<_> = glob::glob(pattern).map_err(|cause| cause.to_string())?.flatten().collect();
    if files.is_empty() {
        // Distributions ship a pattern that matches nothing until somebody needs it.
        log::write(Level::Warning, format_args!("no file matches opcache.blacklist_filename={pattern:?}"));
    }
    let mut entries = Vec::new();
    for file in files.iter().filter(|file| !file.is_dir()) {
        match file.canonicalize().and_then(|real| Ok((std::fs::read(&real)?, real.with_file_name("")))) {
            Ok((text, directory)) => entries.extend(entries_of(&text, directory.as_os_str().as_bytes())),
            Err(cause) => error::warn_at_startup(format_args!(
                "opcache.blacklist_filename names {file:?}, which cannot be read: {cause}. Using the others"
            )),
        }
    }
    // Workers should not start out knowing where a symlink led at start-up.
    environment::clear_realpath_cache();
    Ok(entries)
}

/// Each is a prefix of real paths, so its symlinks are followed, as they lie at start-up.
fn entries_of(text: &[u8], directory: &[u8]) -> Vec<Vec<u8>> {
    let lines = text.strip_prefix(b"\xef\xbb\xbf").unwrap_or(text).split(|byte| b"\n\r".contains(byte));
    let lines = lines.map(|line| match line.trim_ascii() {
        [b'"', quoted @ .., b'"'] => quoted,
        line => line,
    });
    let lines = lines.filter(|line| !line.is_empty() && !line.starts_with(b";"));
    lines.filter_map(|line| environment::expand(&CString::new(line).ok()?, &CString::new(directory).ok()?)).collect()
}

/// `?` and `*` stay within a directory, and `**` does not.
fn pattern_of(entry: &[u8]) -> String {
    let escaped: String = entry.iter().map(|byte| format!(r"\x{byte:02x}")).collect();
    let wild = escaped.replace(r"\x2a\x2a", ".*").replace(r"\x2a", "[^/]*").replace(r"\x3f", "[^/]");
    format!("(?s-u)^{wild}")
}
