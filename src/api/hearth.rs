//! Hearth's own module: its version, settings and functions.

use super::{apcu_info, follow, guards, inspect, snapshot};
use crate::handler;
use crate::script_cache::{self, Role};
use crate::settings::{self, GC_TTL};
use crate::user_cache::{self, List, Search, Walk, with_worker};
use crate::warm;
use crate::zend::module::{Definition, InfoTable, Module};
use crate::zend::signature::Function;
use crate::zend::{ArrayBuilder, Call, Outcome, Zval, bailout, complaints, ini};
use hearth_core::cache::{Cache, Party};
use hearth_core::clock::unix_now;
use hearth_core::code::{Cause, Count};
use std::ffi::CStr;

const FUNCTIONS: &[Function] = &[
    ("hearth_status(): array", handler!(|_| Ok(status()))),
    ("hearth_warnings(): array", handler!(|_| Ok(warnings()))),
    ("hearth_segment_users(): array", handler!(|_| Ok(segment_users()))),
    ("hearth_touch(string $key, int $ttl): bool", handler!(touch)),
    (
        "hearth_dump(string $path, bool $all_namespaces = false, ?callable $progress = null): int|false",
        handler!(snapshot::dump),
    ),
    (
        "hearth_load(string $path, bool $all_namespaces = false, ?callable $progress = null): int|false",
        handler!(snapshot::load),
    ),
    (
        "hearth_entries(string $containing = \"\", string $order = \"key\", int $offset = 0, int $limit = 50): array",
        handler!(inspect::entries),
    ),
    ("hearth_prefixes(string $under = \"\", int $limit = 20): array", handler!(inspect::prefixes)),
    ("hearth_inspect(string $key): ?array", handler!(inspect::value)),
    ("hearth_memory_map(int $cells = 256): ?array", handler!(inspect::memory_map)),
    ("hearth_follows(string $key): bool", handler!(follow::follows)),
    ("hearth_follower(string $event, array $names = []): void", handler!(follow::follower)),
];

pub struct Hearth;

impl Definition for Hearth {
    const NAME: &CStr = c"hearth";
    const VERSION: &CStr = match CStr::from_bytes_with_nul(concat!(env!("CARGO_PKG_VERSION"), "\0").as_bytes()) {
        Ok(version) => version,
        Err(_) => unreachable!(),
    };

    fn start(module: Module) {
        ini::register(module, settings::OF_HEARTH.iter().copied());
        module.register_functions(FUNCTIONS);
    }

    fn describe(table: &InfoTable) {
        table.row("Version", env!("CARGO_PKG_VERSION"));
        table.row("User cache", if user_cache::is_enabled() { "enabled" } else { "disabled" });
        table.row("Named segment", if user_cache::cache().is_some_and(Cache::is_named) { "in use" } else { "none" });
        user_figures(|name, figure| table.row(name, figure));
        table.row("Script cache", script_state());
        script_figures(|name, figure| table.row(name, figure));
    }
}

fn touch(call: &Call) -> Outcome {
    let (key, ttl) = (call.string(0)?, call.int(1, 0)?);
    Ok((with_worker(|worker, now| worker.touch(key.bytes(), ttl, now)) == Some(true)).into())
}

fn warnings() -> Zval {
    bailout::holding(complaints::all(), |lines| ArrayBuilder::list(lines.iter().map(String::as_str))).into()
}

fn segment_users() -> Zval {
    let name = |party: &Party| match party {
        Party::Server => "server",
        Party::DeafServer => "server with OPcache",
        Party::Command => "command",
        Party::Unknown => "unknown",
    };
    let parties =
        user_cache::cache().map_or(Ok(Vec::new()), Cache::other_parties).unwrap_or_else(|_| vec![Party::Unknown]);
    bailout::holding(parties, |parties| ArrayBuilder::list(parties.iter().map(name))).into()
}

fn status() -> Zval {
    let mut user = ArrayBuilder::new().with("enabled", user_cache::is_enabled());
    if let Some(cache) = user_cache::cache() {
        user = user.with("shared", cache.is_named()).with("copies_arrays", cache.is_displaced());
    }
    if guards::allows("apcu_cache_info") {
        user_figures(|name, figure| user.add(name, figure));
    }
    let mut scripts = ArrayBuilder::new().with("enabled", script_cache::is_active()).with("state", script_state());
    if guards::allows_scripts("opcache_get_status") {
        script_figures(|name, figure| scripts.add(name, figure));
    }
    ArrayBuilder::new()
        .with("version", env!("CARGO_PKG_VERSION"))
        .with("user_cache", user)
        .with("script_cache", scripts)
        .with("warm_start", warm_start())
        .with("follower", follow::status())
        .with("preload", crate::preload::status(guards::allows_scripts("opcache_get_status")))
        .into()
}

/// The figures are those of the worker that answers.
fn warm_start() -> ArrayBuilder {
    let state = match warm::state() {
        warm::State::On => "enabled",
        warm::State::Observed => "beside a profiler",
        warm::State::Off => "disabled",
    };
    warm::figures().fold(ArrayBuilder::new().with("state", state), |status, (name, figure)| status.with(name, figure))
}

fn script_state() -> &'static str {
    match script_cache::role() {
        Role::LeftToOpcache => "left to OPcache",
        _ if script_cache::is_active() => "enabled",
        _ => "disabled",
    }
}

/// Deleted entries that a request has been holding for longer than `apc.gc_ttl`.
fn overdue_entries() -> u64 {
    let (mut overdue, limit) = (0, i64::from(unix_now()) - GC_TTL.number());
    if GC_TTL.is_on() {
        let is_overdue = |deleted| user_cache::to_unix(deleted) < limit;
        _ = Walk::all(Search::All, List::Deleted, |_, entry| {
            overdue += u64::from(entry.deleted.is_some_and(is_overdue))
        });
    }
    overdue
}

fn user_figures(mut report: impl FnMut(&str, u64)) {
    let Some(stats) = user_cache::stats() else { return };
    let figures = [
        ("start_time", user_cache::to_unix(stats.started) as u64),
        ("workers", stats.workers as u64),
        ("entries", stats.entries as u64),
        ("hits", stats.hits),
        ("misses", stats.misses),
        ("stores", stats.inserts),
        ("refused_stores", stats.refused),
        ("found_full", stats.found_full),
        ("evicted_cold", stats.evicted),
        ("evicted_idle", stats.idled),
        ("expired", stats.expired),
        ("recovered_workers", stats.recoveries),
        ("overdue_entries", overdue_entries()),
        ("total_bytes", stats.capacity as u64),
        ("free_bytes", stats.free as u64),
        ("available_bytes", apcu_info::available_bytes() as u64),
        ("index_bytes", stats.index as u64),
        ("used_bytes", stats.used as u64),
        ("lendable_array_bytes", stats.images as u64),
        ("kept_bytes", stats.kept as u64),
        ("retired_bytes", stats.retired as u64),
        ("stranded_bytes", stats.stranded as u64),
    ];
    figures.into_iter().for_each(|(name, figure)| report(name, figure));
}

fn script_figures(mut report: impl FnMut(&str, u64)) {
    let (Some(space), Some(usage)) = (script_cache::space(), script_cache::with_current(|current| current.usage()))
    else {
        return;
    };
    let figures = [
        ("start_time", space.started().into()),
        ("scripts", usage.scripts as u64),
        ("keys", usage.keys as u64),
        ("max_keys", space.config.max_keys as u64),
        ("hits", space.count(Count::Hits)),
        ("misses", space.count(Count::Misses)),
        ("excluded", space.count(Count::Excluded)),
        ("file_cache_reads", space.count(Count::Restored)),
        ("file_cache_writes", space.count(Count::Saved)),
        ("full", usage.is_full.into()),
        ("generations", space.live_generations() as u64),
        ("resets", space.renewals(Cause::Reset).into()),
        ("renewals_for_memory", space.renewals(Cause::Memory).into()),
        ("renewals_for_keys", space.renewals(Cause::Keys).into()),
        ("total_bytes", space.config.size as u64),
        ("free_bytes", usage.free as u64),
        ("used_bytes", usage.used as u64),
        ("wasted_bytes", usage.wasted as u64),
        ("strings", usage.strings as u64),
        ("string_bytes", usage.string_bytes as u64),
        ("max_string_bytes", space.config.strings_size as u64),
    ];
    figures.into_iter().for_each(|(name, figure)| report(name, figure));
}
