//! Files that the configuration keeps out of the cache.

use super::log::{self, Level};
use crate::settings::{APC_MAX_FILE_SIZE, BLACKLIST_FILENAME, MAX_FILE_SIZE};
use crate::zend::{Local, error};
use regex::bytes::RegexSet;
use std::path::{Component, Path, PathBuf};

/// The entries of the blacklist files as absolute paths, and as patterns.
static BLACKLIST: Local<Option<(Vec<String>, RegexSet)>> = Local::new(None);

pub fn blacklist() -> Vec<String> {
    BLACKLIST.with(|list| list.as_ref().map(|(entries, _)| entries.clone())).flatten().unwrap_or_default()
}

pub fn excludes(path: &[u8], size: i64) -> bool {
    let limit = MAX_FILE_SIZE.or(&APC_MAX_FILE_SIZE);
    (limit.is_on() && size > limit.number())
        || BLACKLIST.with(|list| list.as_ref().is_some_and(|(_, patterns)| patterns.is_match(path))) == Some(true)
}

pub fn load() {
    let list = BLACKLIST_FILENAME.is_on().then(|| {
        let entries = read_blacklist(&String::from_utf8_lossy(&BLACKLIST_FILENAME.text()))?;
        let patterns =
            RegexSet::new(entries.iter().map(|entry| pattern_of(entry))).map_err(|cause| cause.to_string())?;
        Ok((entries, patterns))
    });
    let warn = |cause: String| error::warn_at_startup(format_args!("opcache.blacklist_filename is ignored: {cause}"));
    let list = list.and_then(|list| list.map_err(warn).ok());
    BLACKLIST.with(|current| *current = list);
}

fn read_blacklist(pattern: &str) -> Result<Vec<String>, String> {
    let files: Vec<_> = glob::glob(pattern).map_err(|cause| cause.to_string())?.flatten().collect();
    if files.is_empty() {
        // Distributions ship a pattern that matches nothing until somebody needs it.
        log::write(Level::Warning, format_args!("no file matches opcache.blacklist_filename={pattern:?}"));
    }
    let mut entries = Vec::new();
    for file in files {
        let text = std::fs::read(&file).map_err(|cause| format!("{file:?} cannot be read: {cause}"))?;
        let directory = std::path::absolute(&file).unwrap_or(file).with_file_name("");
        let text = String::from_utf8_lossy(&text);
        let lines = text.trim_start_matches('\u{feff}').split(['\n', '\r']).map(|line| line.trim().trim_matches('"'));
        entries.extend(
            lines.filter(|line| !line.is_empty() && !line.starts_with(';')).map(|line| absolute(&directory, line)),
        );
    }
    Ok(entries)
}

/// Without `.` and `..`, and with its trailing slash, since an entry is a prefix.
fn absolute(directory: &Path, entry: &str) -> String {
    let mut path = PathBuf::new();
    for component in directory.join(entry).components() {
        match component {
            Component::ParentDir => _ = path.pop(),
            other => path.push(other),
        }
    }
    if entry.ends_with('/') {
        path.push("");
    }
    path.to_string_lossy().into_owned()
}

/// `?` and `*` stay within a directory, and `**` does not.
fn pattern_of(entry: &str) -> String {
    let literal = regex::escape(entry).replace(r"\*\*", "(?s-u:.)*").replace(r"\*", "(?-u:[^/])*");
    format!("^{}", literal.replace(r"\?", "(?-u:[^/])"))
}
