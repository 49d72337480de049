//! The `apc_*` functions, for code written before APC was split into APCu and OPcache.

use super::apc_info::{self, is_user};
use super::files::{forget, recompile, succeeds};
use super::{apcu, apcu_info, guards, iterator};
use crate::handler;
use crate::user_cache::{self, with_worker};
use crate::zend::module::{Definition, InfoTable, Module};
use crate::zend::signature::Function;
use crate::zend::{ArrayBuilder, Call, Outcome, View, ZArray, ZStr, Zval, error};
use hearth_core::cache::Mode;
use hearth_core::compact::Key;
use std::ffi::CStr;

const FUNCTIONS: &[Function] = &[
    (
        "apc_store($key, mixed $var = UNKNOWN, int $ttl = 0): array|bool",
        handler!(|call| apcu::store(call, Mode::Store)),
    ),
    ("apc_add($key, mixed $var = UNKNOWN, int $ttl = 0): array|bool", handler!(|call| apcu::store(call, Mode::Add))),
    ("apc_fetch($key, &$success = null): mixed", apcu::FETCH),
    ("apc_exists($keys): array|bool", handler!(apcu::exists)),
    ("apc_delete($key): array|bool", handler!(apcu::delete)),
    ("apc_inc(string $key, int $step = 1, &$success = null): int|false", handler!(|call| add_to(call, 1))),
    ("apc_dec(string $key, int $step = 1, &$success = null): int|false", handler!(|call| add_to(call, -1))),
    ("apc_cas(string $key, int $old, int $new): bool", handler!(apcu::cas)),
    ("apc_clear_cache(string $cache_type = \"\"): bool", handler!(clear_cache)),
    ("apc_cache_info(string $cache_type = \"\", bool $limited = false): array|false", handler!(cache_info)),
    ("apc_sma_info(bool $limited = false): array|false", handler!(apcu_info::sma_info)),
    ("apc_compile_file($filename, bool $atomic = true): array|bool", handler!(compile_file)),
    ("apc_delete_file($keys): array|bool", handler!(delete_file)),
    (
        "apc_define_constants(string $key, array $constants, bool $case_sensitive = true): bool",
        handler!(define_constants),
    ),
    ("apc_load_constants(string $key, bool $case_sensitive = true): bool", handler!(load_constants)),
];

pub struct Apc;

impl Definition for Apc {
    const NAME: &CStr = c"apc";
    /// APC's last.
    const VERSION: &CStr = c"3.1.13";

    fn start(module: Module) {
        module.register_functions(FUNCTIONS);
        iterator::register_legacy(module);
    }

    fn describe(table: &InfoTable) {
        table.row("APC Support", if user_cache::is_enabled() { "Enabled" } else { "Disabled" });
        table.row("Provided by", concat!("Hearth ", env!("CARGO_PKG_VERSION")));
    }
}

/// Unlike APCu's, these do not create the key.
fn add_to(call: &Call, sign: i64) -> Outcome {
    let (key, step) = (call.string(0)?, call.int(1, 1)?.wrapping_mul(sign));
    let sum = with_worker(|worker, now| worker.increment_existing(key.bytes(), step, now)).flatten().flatten();
    call.report(2, sum.is_some());
    Ok(sum.map_or(Zval::FALSE, Zval::from))
}

fn clear_cache(call: &Call) -> Outcome {
    if is_user(call.string_or(0, b"")?) {
        guards::like("apcu_clear_cache", || Ok(apcu::clear()))
    } else {
        guards::like_opcache("opcache_reset", || succeeds("opcache_reset", []).map(|_| true.into()))
    }
}

fn cache_info(call: &Call) -> Outcome {
    match is_user(call.string_or(0, b"")?) {
        true => guards::like("apcu_cache_info", || apc_info::cache_info(call)),
        false => guards::like_opcache("opcache_get_status", || apc_info::cache_info(call)),
    }
}

/// One file gives a boolean. For an array of them, `note` records each failure.
fn for_files(files: &Zval, act: fn(&ZStr) -> Outcome<bool>, note: fn(&mut ArrayBuilder, &ZStr)) -> Outcome {
    let Some(files) = files.as_array() else { return Ok(files.to_string()?.spend(act)?.into()) };
    let mut failures = ArrayBuilder::new();
    let done = files.values().try_for_each(|file| {
        file.dereferenced().to_string()?.spend(|file| {
            act(file).map(|done| {
                if !done {
                    note(&mut failures, file)
                }
            })
        })
    });
    Zval::from(failures).spend(|failures| done.map(|()| failures.share()))
}

fn compile_file(call: &Call) -> Outcome {
    call.bool(1, true)?;
    let compile = || for_files(call.value(0), recompile, |failures, file| failures.set(file, -1i64));
    guards::like_opcache("opcache_compile_file", || guards::like_opcache("opcache_invalidate", compile))
}

fn delete_file(call: &Call) -> Outcome {
    match call.value(0).view() {
        View::Object(_) => iterator::delete_matches(call.value(0)),
        _ => guards::like_opcache("opcache_invalidate", || {
            for_files(call.value(0), forget, |failures, file| failures.push(file))
        }),
    }
}

fn define(constants: &ZArray, case_sensitive: bool) -> Outcome<()> {
    if !case_sensitive {
        error::warn("Argument $case_sensitive is ignored, since PHP no longer has case-insensitive constants");
    }
    constants.iter().try_for_each(|(name, value)| match (name, value.dereferenced().view()) {
        (Key::String(name), View::Scalar(_) | View::String(_)) => {
            succeeds("define", [name.into(), value.dereferenced().share()]).map(drop)
        }
        _ => Ok(()),
    })
}

fn define_constants(call: &Call) -> Outcome {
    let (key, constants, case_sensitive) = (call.string(0)?, call.array(1)?, call.bool(2, true)?);
    define(constants, case_sensitive)?;
    Ok(user_cache::store(key.bytes(), call.value(1), 0, Mode::Store).into())
}

fn load_constants(call: &Call) -> Outcome {
    let (key, case_sensitive) = (call.string(0)?, call.bool(1, true)?);
    user_cache::fetch(key.bytes()).unwrap_or(Zval::FALSE).spend(|constants| match constants.as_array() {
        Some(constants) => define(constants, case_sensitive).map(|()| true.into()),
        None => Ok(Zval::FALSE),
    })
}
