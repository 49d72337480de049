//! The settings that are accepted and do nothing, always or in this set-up, and why.

use super::parse;
use super::setting::Setting;
use super::table::*;

/// Why giving `setting` this text does nothing, if it asks for anything but the default.
pub fn reason(setting: &Setting, text: &[u8], has_script_settings: bool) -> Option<&'static str> {
    let is_among = |settings: &[&Setting]| settings.iter().any(|other| other.is(setting));
    let is_default = match setting.kind {
        parse::Kind::Text => parse::bare(text) == setting.default_text(),
        kind => kind.read(text).is_none_or(|(number, _)| number == setting.default_number()),
    };
    let is_off = || matches!(&parse::bare(text).to_ascii_lowercase()[..], b"" | b"0" | b"off" | b"disable");
    Some(match () {
        _ if is_default => return None,
        _ if is_among(&[&SMART, &EXPUNGE_THRESHOLD]) => "a full cache evicts single entries, and is never wiped",
        _ if is_among(&[&INCLUDE_ONCE_OVERRIDE, &LOCALCACHE, &LOCALCACHE_SIZE, &LAZY_FUNCTIONS, &LAZY_CLASSES]) => {
            "the script cache needs no such tuning"
        }
        _ if setting.is(&PREFERRED_MEMORY_MODEL) && parse::bare(text) != b"mmap" => "memory always comes from mmap",
        _ if setting.is(&FORCE_RESTART_TIMEOUT) => "no request is ever killed",
        _ if setting.is(&FILE_CACHE_CONSISTENCY_CHECKS) => "the file cache checks all that it reads, at little cost",
        _ if setting.is(&LOCKFILE_PATH) => "there is no lock file",
        _ if setting.is(&HUGE_CODE_PAGES) => "PHP's own code is not moved. hearth.huge_pages moves the caches",
        _ if setting.name().starts_with("opcache.jit") && !is_off() => "there is no JIT",
        _ if is_among(&[&SEGMENT_OWNER, &SEGMENT_GROUP, &SEGMENT_MODE]) && !SEGMENT.is_on() => {
            "no hearth.segment is in use"
        }
        _ if is_among(&[&MMAP_FILE_MASK, &MMAP_HUGEPAGE_SIZE]) && SEGMENT.is_on() => {
            "the cache lies in the file of hearth.segment"
        }
        _ if setting.is(&MMAP_FILE_MASK) && MMAP_HUGEPAGE_SIZE.is_on() => "apc.mmap_hugepage_size chooses the memory",
        _ if is_among(&[&RFC1867, &NAMESPACE, &SEGMENT]) && !ENABLED.is_on() => "there is no user cache",
        _ if !has_script_settings && (is_among(OF_APC_SCRIPTS) || is_among(&[&WATCH_FILES, &WARM_START])) => {
            "Hearth is not caching scripts"
        }
        _ => return None,
    })
}
