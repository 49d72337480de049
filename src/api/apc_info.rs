//! APC's info array, for either of its two caches.

use super::apcu_info;
use crate::script_cache::{self, Listed};
use crate::settings::TTL;
use crate::zend::{ArrayBuilder, Call, Outcome, bailout};
use hearth_core::code::{Cause, Count};

/// Any other cache type means the scripts.
pub fn is_user(cache_type: &[u8]) -> bool {
    cache_type.eq_ignore_ascii_case(b"user")
}

pub fn md5(script: &Listed) -> Option<[u8; 32]> {
    format!("{:032x}", script.file.md5).into_bytes().try_into().ok().filter(|_| script.file.md5 != 0)
}

fn file_item(script: &Listed) -> ArrayBuilder {
    let mut item = ArrayBuilder::new()
        .with("type", "file")
        .with("device", script.file.device)
        .with("inode", script.file.inode)
        .with("filename", &script.path[..]);
    if let Some(md5) = md5(script) {
        item.add("md5", &md5[..]);
    }
    item.with("num_hits", script.hits as f64)
        .with("mtime", script.file.modified)
        .with("creation_time", script.created)
        .with("deletion_time", 0i64)
        .with("access_time", script.last_used)
        .with("ref_count", 0i64)
        .with("mem_size", script.size)
}

/// While another extension caches scripts, or none does, Hearth's script cache reads as empty.
pub fn cache_info(call: &Call) -> Outcome {
    let (is_user, limited) = (is_user(call.string_or(0, b"")?), call.bool(1, false)?);
    if is_user {
        return apcu_info::cache_info(limited, Some("user"));
    }
    let (space, usage) =
        (script_cache::space(), script_cache::with_current(|current| current.usage()).unwrap_or_default());
    let count = |what| space.map_or(0, |space| space.count(what)) as f64;
    let info = bailout::holding(script_cache::list(), |scripts| {
        let info = ArrayBuilder::new()
            .with("num_slots", space.map_or(0, |space| space.config.max_keys))
            .with("ttl", TTL.number())
            .with("num_hits", count(Count::Hits))
            .with("num_misses", count(Count::Misses))
            .with("num_inserts", scripts.len() as f64)
            .with("num_entries", usage.scripts)
            .with("expunges", space.map_or(0, |space| space.renewals(Cause::Memory) + space.renewals(Cause::Keys)))
            .with("start_time", space.map_or(0, |space| space.started()))
            .with("mem_size", scripts.iter().map(|script| script.size).sum::<usize>() as f64)
            .with("memory_type", "mmap");
        if limited {
            return info;
        }
        info.with("cache_list", ArrayBuilder::list(scripts.iter().map(file_item)))
            .with("deleted_list", ArrayBuilder::new())
            .with("slot_distribution", ArrayBuilder::new())
    });
    Ok(apcu_info::with_legacy_fields(info).into())
}
