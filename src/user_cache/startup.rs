//! Creating the cache from the settings, and saying so when that fails.

use super::{preload, state};
use crate::settings::*;
use crate::values::{self, Serializer};
use crate::zend::{error, request, serialize};
use hearth_core::Backing;
use hearth_core::cache::{Cache, Config};

/// For the end of start-up, when every serializer has had the chance to register.
pub fn start() {
    if !ENABLED.is_on() || (request::sapi_name() == b"cli" && !ENABLE_CLI.is_on()) || SHM_SIZE.is_unreadable() {
        return;
    }
    let (size, entries_hint) = (SHM_SIZE.size().saturating_mul(SHM_SEGMENTS.size()), ENTRIES_HINT.size());
    // APCu refuses to start on this contradiction, and its tests hold it to these words.
    if let Some(needed) = Some(entries_hint.saturating_mul(size_of::<usize>())).filter(|&needed| needed > size) {
        error::fatal_at_startup(format_args!(
            "Unable to allocate {needed} bytes of shared memory for cache structures. \
             Either apc.shm_size is too small or apc.entries_hint too large"
        ));
    }
    let backing = backing(size);
    let prefixes = KEEP_PREFIXES.text();
    let prefixes = prefixes.split(|&byte| byte == b',').map(<[u8]>::trim_ascii).filter(|prefix| !prefix.is_empty());
    let config = Config {
        size,
        backing,
        workers: MAX_WORKERS.size(),
        entries_hint,
        idle_seconds: TTL.number() as u32,
        keep_prefixes: prefixes.map(<[u8]>::to_vec).collect(),
        protect: PROTECT_VALUES.is_on(),
        compact: values::compact_image,
    };
    match Cache::create(config) {
        Ok(cache) => {
            state::open(Box::leak(Box::new(cache)));
            choose_serializer();
            preload::load(&PRELOAD_PATH.text());
            state::leave();
        }
        Err(cause) => error::warn_at_startup(format_args!(
            "apc.shm_size={} cannot be used, because {cause}. PHP runs on without the user cache",
            SHM_SIZE.text().escape_ascii()
        )),
    }
}

/// The errors are APCu's, which does not start with any of them either.
fn backing(size: usize) -> Backing {
    match MMAP_HUGEPAGE_SIZE.size() {
        _ if MMAP_HUGEPAGE_SIZE.number() < 0 => {
            error::fatal_at_startup("apc.mmap_hugepage_size must be a positive integer")
        }
        0 => Backing::Anonymous,
        page if !page.is_power_of_two() => error::fatal_at_startup("apc.mmap_hugepage_size must be a power of 2"),
        page if !size.is_multiple_of(page) => {
            error::fatal_at_startup("apc.shm_size must be a multiple of apc.mmap_hugepage_size")
        }
        page @ ..0x1_0000 => error::fatal_at_startup(format_args!("Invalid hugepage size: {page}")),
        page => Backing::HugePages(page),
    }
}

fn choose_serializer() {
    let name = SERIALIZER.text();
    state::SERIALIZER.set(match (&name[..], serialize::foreign().find(|foreign| foreign.name.to_bytes() == name)) {
        (b"php" | b"", _) => Serializer::Php,
        (b"default", _) => Serializer::Native,
        (_, Some(foreign)) => Serializer::Foreign(foreign),
        (_, None) => {
            error::warn_at_startup(format_args!(
                "apc.serializer names \"{}\", which no loaded extension provides. Using \"php\"",
                name.escape_ascii()
            ));
            Serializer::Php
        }
    });
}

/// Returns the cache for unmapping. Nothing refers to it any more.
pub fn stop() -> Option<&'static Cache> {
    state::close()
}
