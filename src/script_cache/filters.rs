//! `apc.filters` and `apc.cache_by_default`, which judge a file by the name that it was included by.

use crate::settings::{CACHE_BY_DEFAULT, FILTERS};
use crate::zend::posix_regex::PosixRegex;
use crate::zend::{Local, ZStr, error};
use std::sync::Arc;

/// Each pattern, and whether it admits a file. Those that do come first, because they win.
static PATTERNS: Local<Vec<(bool, Arc<PosixRegex>)>> = Local::inherited(Vec::new(), Vec::clone);

pub fn load() {
    let text = FILTERS.text();
    let mut patterns: Vec<_> = split(&text).into_iter().filter_map(compile).collect();
    patterns.sort_by_key(|(admits, _)| !admits);
    PATTERNS.with(|current| *current = patterns);
}

/// At the commas, but for those of a count such as `{1,3}`.
fn split(list: &[u8]) -> Vec<&[u8]> {
    let mut in_braces = false;
    let is_separator = |&byte: &u8| {
        in_braces = byte == b'{' || (in_braces && (byte == b',' || byte.is_ascii_digit()));
        byte == b',' && !in_braces
    };
    list.split(is_separator).map(<[u8]>::trim_ascii).filter(|filter| !filter.is_empty()).collect()
}

fn compile(filter: &[u8]) -> Option<(bool, Arc<PosixRegex>)> {
    let warn = |cause| {
        error::warn_at_startup(format_args!(
            "apc.filters has the bad pattern \"{}\": {cause}. Using the others",
            filter.escape_ascii()
        ));
    };
    let pattern = if let [b'+' | b'-', pattern @ ..] = filter { pattern } else { filter };
    Some((filter.starts_with(b"+"), PosixRegex::new(pattern).map_err(warn).ok()?.into()))
}

#[inline]
pub fn admit(name: &ZStr) -> bool {
    FILTERS.is_on().then(|| verdict(name)).flatten().unwrap_or(CACHE_BY_DEFAULT.is_on())
}

#[inline(never)]
fn verdict(name: &ZStr) -> Option<bool> {
    let name = name.c_str()?;
    PATTERNS.with(|patterns| patterns.iter().find(|(_, pattern)| pattern.matches(name)).map(|&(admits, _)| admits))?
}
