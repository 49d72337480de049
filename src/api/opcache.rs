//! The script cache under OPcache's name, with its functions and their result shapes.

use super::guards::restricted;
use crate::script_cache::preload::set::{self, Set};
use crate::script_cache::{self, Role};
use crate::settings::{self, *};
use crate::zend::call::Handler;
use crate::zend::module::{self, Definition, InfoTable, Module};
use crate::zend::signature::{Function, name_of};
use crate::zend::{ArrayBuilder, Call, LocalCell, Outcome, OwnedStr, ZStr, Zval, bailout, date, error, ini};
use crate::{handler, notices, preload};
use hearth_core::code::{Cause, CodeSpace, Count};
use std::ffi::CStr;

const FUNCTIONS: &[Function] = &[
    ("opcache_reset(): bool", handler!(|_| restricted(|| Ok((script_cache::reset() | notices::post_reset()).into())))),
    ("opcache_get_status(bool $include_scripts = true): array|false", handler!(status)),
    ("opcache_compile_file(string $filename): bool", handler!(compile_file)),
    ("opcache_invalidate(string $filename, bool $force = false): bool", handler!(invalidate)),
    ("opcache_get_configuration(): array|false", handler!(|_| restricted(|| Ok(configuration())))),
    ("opcache_is_script_cached(string $filename): bool", handler!(is_script_cached)),
    #[cfg(file_cache_query)]
    (
        "opcache_is_script_cached_in_file_cache(string $filename): bool",
        handler!(|call| call.string(0).and_then(|name| restricted(|| Ok(script_cache::is_saved(name).into())))),
    ),
    // With no JIT, every closure is kept from it already.
    #[cfg(jit_blacklist)]
    ("opcache_jit_blacklist(Closure $closure): void", handler!(|call| call.closure(0).map(|_| Zval::NULL))),
];

pub struct Opcache;

impl Definition for Opcache {
    const NAME: &CStr = c"Zend OPcache";
    const VERSION: &CStr = module::PHP_VERSION;

    fn start(module: Module) {
        ini::register(module, settings::OF_OPCACHE.iter().copied());
        module.register_functions(FUNCTIONS);
    }

    fn describe(table: &InfoTable) {
        table.row("Opcode Caching", if script_cache::is_active() { "Up and Running" } else { "Disabled" });
        table.row(
            "Optimization",
            if script_cache::is_active() && OPTIMIZATION_LEVEL.is_on() { "Enabled" } else { "Disabled" },
        );
        table.row("File Cache", if FILE_CACHE.is_on() { "Enabled" } else { "Disabled" });
        table.row("Provided by", concat!("Hearth ", env!("CARGO_PKG_VERSION")));
    }
}

/// What php.ini says of `opcache.enable`, while the stock extension is being told otherwise.
static SWITCHED_OFF: LocalCell<Option<&'static ZStr>> = LocalCell::new(None);

/// Before the stock extension starts: makes it think that it is disabled, so that it takes no hook.
pub fn switch_stock_off() {
    SWITCHED_OFF.set(ini::configured(c"opcache.enable"));
    ini::configure(c"opcache.enable", Some(b"0"));
}

/// After every extension has started.
pub fn register(role: Role) {
    match role {
        Role::Alone => module::add::<Opcache>(),
        Role::TakenOver => {
            ini::configure(c"opcache.enable", SWITCHED_OFF.get().map(|value| value.bytes()));
            settings::OF_OPCACHE.iter().for_each(|&setting| ini::take_over(setting));
            FUNCTIONS.iter().for_each(|&(signature, handler)| _ = module::replace_handler(name_of(signature), handler));
            module::take_over_info::<Opcache>();
        }
        Role::Off | Role::LeftToOpcache => {}
    }
}

/// `opcache.enable_file_override`: these answer true for a cached script without asking the file system.
pub fn override_file_functions() {
    static ORIGINALS: [LocalCell<Option<Handler>>; 3] = [const { LocalCell::new(None) }; 3];

    fn answer(call: &Call, function: usize) -> Outcome {
        match call.value(0).as_str().filter(|name| name.bytes().starts_with(b"/")) {
            Some(name) if script_cache::is_served(name) => Ok(true.into()),
            _ => Ok(ORIGINALS[function].get().map_or(Zval::FALSE, |original| call.forward(original))),
        }
    }
    if ENABLE_FILE_OVERRIDE.is_on() && script_cache::space().is_some() {
        ORIGINALS[0].set(module::replace_handler("file_exists", handler!(|call| answer(call, 0))));
        ORIGINALS[1].set(module::replace_handler("is_file", handler!(|call| answer(call, 1))));
        ORIGINALS[2].set(module::replace_handler("is_readable", handler!(|call| answer(call, 2))));
    }
}

fn invalidate(call: &Call) -> Outcome {
    let (name, force) = (call.string(0)?, call.bool(1, false)?);
    restricted(|| Ok((script_cache::invalidate(name, force) | notices::post_invalidation(name)).into()))
}

fn is_script_cached(call: &Call) -> Outcome {
    let name = call.string(0)?;
    restricted(|| Ok(script_cache::is_cached(name).into()))
}

fn compile_file(call: &Call) -> Outcome {
    let name = call.string(0)?;
    if script_cache::space().is_none() {
        error::notice("Zend OPcache has not been properly started, can't compile file");
    }
    let complain =
        |()| error::warn_plainly(format_args!("Zend OPcache could not compile file {}", name.bytes().escape_ascii()));
    Ok(script_cache::compile(name).map_err(complain).unwrap_or(false).into())
}

fn percent(part: f64, whole: f64) -> f64 {
    if whole > 0.0 { 100.0 * part / whole } else { 0.0 }
}

fn status(call: &Call) -> Outcome {
    let with_scripts = call.bool(0, true)?;
    restricted(|| Ok(script_cache::space().map_or(Zval::FALSE, |space| status_of(space, with_scripts).into())))
}

fn status_of(space: &CodeSpace, with_scripts: bool) -> ArrayBuilder {
    let (usage, config) = (script_cache::with_current(|current| current.usage()).unwrap_or_default(), &space.config);
    let [hits, misses, excluded] = [Count::Hits, Count::Misses, Count::Excluded].map(|what| space.count(what));
    let lookups = (hits + misses + excluded) as f64;
    let memory = ArrayBuilder::new()
        .with("used_memory", usage.used)
        .with("free_memory", usage.free)
        .with("wasted_memory", usage.wasted)
        .with("current_wasted_percentage", percent(usage.wasted as f64, config.size as f64));
    let mut status = ArrayBuilder::new().with("opcache_enabled", script_cache::is_active());
    if FILE_CACHE.is_on() {
        FILE_CACHE.with_text(|folder| status.add("file_cache", folder));
    }
    if FILE_CACHE_ONLY.is_on() {
        status.add("file_cache_only", true);
    }
    status = status
        .with("cache_full", usage.is_full)
        .with("restart_pending", preload::is_busy())
        .with("restart_in_progress", false)
        .with("memory_usage", memory);
    if config.strings_size > 0 {
        let strings = ArrayBuilder::new()
            .with("buffer_size", config.strings_size)
            .with("used_memory", usage.string_bytes)
            .with("free_memory", config.strings_size - usage.string_bytes)
            .with("number_of_strings", usage.strings);
        status.add("interned_strings_usage", strings);
    }
    let statistics = ArrayBuilder::new()
        .with("num_cached_scripts", usage.scripts)
        .with("num_cached_keys", usage.keys)
        .with("max_cached_keys", config.max_keys)
        .with("hits", hits)
        .with("start_time", space.started())
        .with("last_restart_time", space.renewed())
        .with("oom_restarts", space.renewals(Cause::Memory))
        .with("hash_restarts", space.renewals(Cause::Keys))
        .with("manual_restarts", space.renewals(Cause::Reset))
        .with("misses", misses)
        .with("blacklist_misses", excluded)
        .with("blacklist_miss_ratio", percent(excluded as f64, lookups))
        .with("opcache_hit_rate", percent(hits as f64, lookups));
    status.add("opcache_statistics", statistics);
    set::current().inspect(|set| status.add("preload_statistics", preload_statistics(set)));
    if with_scripts && script_cache::is_active() {
        status.add("scripts", scripts());
    }
    let jit = ArrayBuilder::new().with("enabled", false).with("on", false);
    let jit = ["kind", "opt_level", "opt_flags", "buffer_size", "buffer_free"]
        .iter()
        .fold(jit, |jit, name| jit.with(name, 0i64));
    status.with("jit", jit)
}

/// OPcache leaves an empty list out.
fn preload_statistics(set: &Set) -> ArrayBuilder {
    let (unit, mut statistics) = (&set.declarations, ArrayBuilder::new().with("memory_consumption", set.size));
    if unit.function_names().next().is_some() {
        statistics.add("functions", ArrayBuilder::list(unit.function_names().map(ZStr::bytes)));
    }
    if unit.class_names().next().is_some() {
        statistics.add("classes", ArrayBuilder::list(unit.class_names().map(ZStr::bytes)));
    }
    statistics.with("scripts", ArrayBuilder::list(set::items(set.scripts)))
}

fn scripts() -> ArrayBuilder {
    let mut scripts = ArrayBuilder::new();
    bailout::holding((script_cache::list(), String::new()), |(listed, date)| {
        for script in listed.iter().rev() {
            *date = date::asctime(script.last_used);
            let mut item = ArrayBuilder::new()
                .with("full_path", &script.path[..])
                .with("hits", script.hits)
                .with("memory_consumption", script.size)
                .with("last_used", &date[..])
                .with("last_used_timestamp", script.last_used);
            if script_cache::validates() {
                item.add("timestamp", script.file.modified);
            }
            OwnedStr::new(&script.path).spend(|path| scripts.set(path, item));
        }
    });
    scripts
}

/// A setting's value, in the type and the unit that OPcache gives it.
fn directive(setting: &Setting) -> Zval {
    match setting.kind {
        Kind::Switch | Kind::OffSwitch => setting.is_on().into(),
        Kind::Percent(..) => (setting.number() as f64 / 100.0).into(),
        _ if setting.is(&INTERNED_STRINGS_BUFFER) => (setting.number() >> 20).into(),
        _ if setting.is(&JIT_PROF_THRESHOLD) => {
            let share = setting.with_text(|text| str::from_utf8(text).ok()?.parse::<f64>().ok()).unwrap_or(0.0);
            // Older releases cut it to a whole number.
            if module::PHP_VERSION_ID < 80316 { (share as i64).into() } else { share.into() }
        }
        Kind::Text => setting.with_text(|text| text.into()),
        _ => setting.number().into(),
    }
}

fn configuration() -> Zval {
    let mut directives = ArrayBuilder::new();
    for &setting in settings::OF_OPCACHE.iter().filter(|setting| setting.is_registered()) {
        directives.add(setting.name(), directive(setting));
    }
    // The stock module's other settings, which a later PHP may have added.
    for name in ini::registered_names().filter(|name| name.bytes().starts_with(b"opcache.")) {
        let is_ours = settings::OF_OPCACHE.iter().any(|setting| setting.name().as_bytes() == name.bytes());
        let typed = |value: &[u8]| {
            let text = str::from_utf8(value).unwrap_or_default();
            text.parse::<i64>().map(Zval::from).or(text.parse::<f64>().map(Zval::from)).unwrap_or_else(|_| value.into())
        };
        name.c_str().filter(|_| !is_ours).inspect(|text| directives.set(name, ini::with_value(text, typed)));
    }
    let version =
        ArrayBuilder::new().with("version", Opcache::VERSION.to_bytes()).with("opcache_product_name", "Zend OPcache");
    let blacklist =
        bailout::holding(script_cache::blacklist(), |entries| ArrayBuilder::list(entries.iter().map(String::as_str)));
    ArrayBuilder::new().with("directives", directives).with("version", version).with("blacklist", blacklist).into()
}
