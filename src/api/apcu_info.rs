//! APCu's info arrays, field for field and type for type.

use crate::user_cache::{self, List, Search, Walk, to_unix, with_worker};
use crate::zend::module::InfoTable;
use crate::zend::{ArrayBuilder, Call, Outcome, Zval, bailout, error, serialize};
use hearth_core::cache::Metadata;

/// The version of APCu whose behaviour this is.
pub const VERSION: &str = "5.1.28";

pub fn deletion_time(metadata: Metadata) -> i64 {
    metadata.deleted.map_or(0, to_unix)
}

/// Only a deleted entry is known to have a user.
pub fn users(metadata: Metadata) -> i64 {
    metadata.deleted.is_some().into()
}

pub fn key_info(call: &Call) -> Outcome {
    Ok(user_cache::metadata(call.string(0)?.bytes(), true).map_or(Zval::NULL, |entry| {
        ArrayBuilder::new()
            .with("hits", entry.hits)
            .with("access_time", to_unix(entry.accessed))
            .with("mtime", to_unix(entry.modified))
            .with("creation_time", to_unix(entry.created))
            .with("deletion_time", deletion_time(entry))
            .with("ttl", entry.ttl)
            .with("refs", users(entry))
            .into()
    }))
}

/// What APC's info array has besides APCu's.
pub fn with_legacy_fields(info: ArrayBuilder) -> ArrayBuilder {
    info.with("file_upload_progress", 1i64).with("locking_type", "lock-free reads")
}

fn entries(list: List, legacy_type: Option<&str>) -> Outcome<ArrayBuilder> {
    let mut items = ArrayBuilder::new();
    Walk::all(Search::All, list, |key, entry| {
        let item = ArrayBuilder::new()
            .with("info", key)
            .with("ttl", entry.ttl)
            .with("num_hits", entry.hits as f64)
            .with("mtime", to_unix(entry.modified))
            .with("creation_time", to_unix(entry.created))
            .with("deletion_time", deletion_time(entry))
            .with("access_time", to_unix(entry.accessed))
            .with("ref_count", users(entry))
            .with("mem_size", entry.size);
        items.push(legacy_type.into_iter().fold(item, |item, kind| item.with("type", kind)));
    })?;
    Ok(items)
}

/// With a `legacy_type`, it has APC's further fields.
pub fn cache_info(limited: bool, legacy_type: Option<&str>) -> Outcome {
    let Some(stats) = user_cache::stats() else {
        error::warn("No APC info available.  Perhaps APC is not enabled? Check apc.enabled in your ini file");
        return Ok(Zval::FALSE);
    };
    // The cache is never wiped, swept as a whole or compacted, which is what the three zeros count.
    let info = ArrayBuilder::new()
        .with("num_slots", stats.chains)
        .with("ttl", user_cache::idle_limit())
        .with("num_hits", stats.hits as f64)
        .with("num_misses", stats.misses as f64)
        .with("num_inserts", stats.inserts as f64)
        .with("num_entries", stats.entries)
        .with("cleanups", 0i64)
        .with("defragmentations", 0i64)
        .with("expunges", 0i64)
        .with("start_time", to_unix(stats.started))
        .with("mem_size", stats.used as f64)
        .with("memory_type", "mmap");
    let info = if legacy_type.is_some() { with_legacy_fields(info) } else { info };
    if limited {
        return Ok(info.into());
    }
    let mut distribution = ArrayBuilder::new();
    bailout::holding(with_worker(|worker, _| worker.line_lengths()).unwrap_or_default(), |lines| {
        let in_use = (0..).zip(&*lines).filter(|&(_, &entries)| entries > 0);
        in_use.for_each(|(line, &entries)| distribution.set_index(line, u32::from(entries)));
    });
    let info = info
        .with("cache_list", entries(List::Active, legacy_type)?)
        .with("deleted_list", entries(List::Deleted, legacy_type)?);
    Ok(info.with("slot_distribution", distribution).into())
}

/// What can be had without losing anything in use.
pub fn available_bytes() -> usize {
    user_cache::cache().and_then(|cache| with_worker(|_, now| cache.available(now))).unwrap_or(0)
}

pub fn sma_info(call: &Call) -> Outcome {
    let limited = call.bool(0, false)?;
    let Some(stats) = user_cache::stats() else {
        error::warn("No APC SMA info available.  Perhaps APC is disabled via apc.enabled?");
        return Ok(Zval::FALSE);
    };
    let available = available_bytes();
    let mut info = ArrayBuilder::new()
        .with("num_seg", 1i64)
        .with("seg_size", stats.capacity as f64)
        .with("avail_mem", available as f64);
    if !limited {
        // Tools judge by this list how large a value still fits. A store can use these bytes however they lie.
        let block = |size| ArrayBuilder::new().with("size", size).with("offset", stats.capacity.saturating_sub(size));
        let blocks = ArrayBuilder::list(Some(available).filter(|&size| size > 0).map(block));
        info.add("block_lists", ArrayBuilder::list([blocks]));
    }
    Ok(info.into())
}

pub fn describe(table: &InfoTable) {
    table.row("APCu Support", if user_cache::is_enabled() { "Enabled" } else { "Disabled" });
    table.row("Version", VERSION);
    table.row("Provided by", concat!("Hearth ", env!("CARGO_PKG_VERSION")));
    let names =
        serialize::foreign().fold("php".to_owned(), |names, foreign| names + ", " + &foreign.name.to_string_lossy());
    bailout::holding(names, |names| table.row("Serialization Support", names));
}
