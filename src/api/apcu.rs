//! The `apcu_*` functions that read and write. Some warnings name the old `apc_*` functions, as APCu's do.

use super::{apcu_info, iterator};
use crate::handler;
use crate::user_cache::{self, with_worker};
use crate::zend::call::{Handler, check_exception};
use crate::zend::signature::Function;
use crate::zend::{ArrayBuilder, Call, Outcome, OwnedStr, View, ZArray, ZStr, Zval, error};
use hearth_core::cache::Mode;
use hearth_core::compact::Key;

pub const FUNCTIONS: &[Function] = &[
    ("apcu_clear_cache(): bool", handler!(|_| Ok(clear()))),
    (
        "apcu_cache_info(bool $limited = false): array|false",
        handler!(|call| apcu_info::cache_info(call.bool(0, false)?, None)),
    ),
    ("apcu_key_info(string $key): ?array", handler!(apcu_info::key_info)),
    ("apcu_sma_info(bool $limited = false): array|false", handler!(apcu_info::sma_info)),
    ("apcu_enabled(): bool", handler!(|_| Ok(user_cache::is_enabled().into()))),
    ("apcu_store($key, mixed $value = UNKNOWN, int $ttl = 0): array|bool", handler!(|call| store(call, Mode::Store))),
    ("apcu_add($key, mixed $value = UNKNOWN, int $ttl = 0): array|bool", handler!(|call| store(call, Mode::Add))),
    (
        "apcu_inc(string $key, int $step = 1, &$success = null, int $ttl = 0): int|false",
        handler!(|call| add_to(call, 1)),
    ),
    (
        "apcu_dec(string $key, int $step = 1, &$success = null, int $ttl = 0): int|false",
        handler!(|call| add_to(call, -1)),
    ),
    ("apcu_cas(string $key, int $old, int $new): bool", handler!(cas)),
    ("apcu_fetch($key, &$success = null): mixed", FETCH),
    ("apcu_exists($key): array|bool", handler!(exists)),
    ("apcu_delete($key): array|bool", handler!(delete)),
    ("apcu_entry(string $key, callable $callback, int $ttl = 0): mixed", handler!(entry)),
];

pub fn clear() -> Zval {
    with_worker(|worker, now| worker.clear(now));
    true.into()
}

#[inline(always)]
pub fn store(call: &Call, mode: Mode) -> Outcome {
    let (keys, ttl) = (call.value(0), call.int(2, 0)?);
    match keys.as_str() {
        Some(key) => Ok(call.optional(1).is_some_and(|value| user_cache::store(key.bytes(), value, ttl, mode)).into()),
        None => Ok(store_many(keys, ttl, mode)),
    }
}

#[inline(never)]
fn store_many(pairs: &Zval, ttl: i64, mode: Mode) -> Zval {
    let Some(pairs) = pairs.as_array() else {
        error::warn("apc_store expects key parameter to be a string or an array of key/value pairs.");
        return Zval::FALSE;
    };
    let mut failures = ArrayBuilder::new();
    for (key, value) in pairs.iter() {
        let key = match key {
            Key::String(key) => key.share(),
            Key::Int(index) => OwnedStr::from_int(index),
        };
        key.spend(|key| {
            if !value.dereferenced().share().spend(|value| user_cache::store(key.bytes(), value, ttl, mode)) {
                failures.set(key, -1i64);
            }
        });
    }
    failures.into()
}

#[inline(always)]
pub fn add_to(call: &Call, sign: i64) -> Outcome {
    let (key, step, ttl) = (call.string(0)?, call.int(1, 1)?, call.int(3, 0)?);
    let sum = user_cache::increment(key.bytes(), step.wrapping_mul(sign), ttl);
    call.report(2, sum.is_some());
    Ok(sum.map_or(Zval::FALSE, Zval::from))
}

pub fn cas(call: &Call) -> Outcome {
    let (key, old, new) = (call.string(0)?, call.int(1, 0)?, call.int(2, 0)?);
    Ok((with_worker(|worker, now| worker.compare_and_swap(key.bytes(), old, new, now)) == Some(true)).into())
}

/// Two handlers, so that neither pays for the other's registers.
pub const FETCH: Handler = handler!(if is_familiar { handler!(fetch_again) } else { FETCH_ANEW });

#[inline(always)]
fn is_familiar(call: &Call) -> bool {
    call.optional(0).and_then(Zval::as_str).is_some_and(|key| user_cache::is_familiar(key.bytes()))
}

#[inline(always)]
fn fetch_again(call: &Call) -> Outcome {
    let again = call.value(0).as_str().and_then(|key| user_cache::fetch_again(key.bytes()));
    Ok(again.inspect(|_| call.report(1, true)).unwrap_or_else(|| call.forward(FETCH_ANEW)))
}

const FETCH_ANEW: Handler = handler!(fetch);

#[inline(always)]
fn fetch(call: &Call) -> Outcome {
    let value = match call.value(0).as_str() {
        Some(key) => user_cache::fetch(key.bytes()),
        None => look_up(call.value(0), "apc_fetch", |key| user_cache::fetch(key.bytes()))?,
    };
    call.report(1, value.is_some());
    Ok(value.unwrap_or(Zval::FALSE))
}

pub fn exists(call: &Call) -> Outcome {
    let exists = |key: &ZStr| user_cache::exists(key.bytes());
    match call.value(0).as_str() {
        Some(key) => Ok(exists(key).into()),
        None => {
            Ok(look_up(call.value(0), "apc_exists", |key| exists(key).then(|| true.into()))?.unwrap_or(Zval::FALSE))
        }
    }
}

/// For a key that is not a string: an array gives its hits by key, and anything else is converted.
#[inline(never)]
fn look_up(keys: &Zval, function: &str, find: impl Fn(&ZStr) -> Option<Zval>) -> Outcome<Option<Zval>> {
    let Some(keys) = keys.as_array() else { return Ok(keys.to_string()?.spend(find)) };
    let mut hits = ArrayBuilder::new();
    for key in keys.values() {
        match key.dereferenced().as_str() {
            Some(key) => key.share().spend(|key| find(key).into_iter().for_each(|value| hits.set(key, value))),
            None => error::warn(format_args!("{function}() expects a string or array of strings.")),
        }
        if check_exception().is_err() {
            break;
        }
    }
    Ok(Some(hits.into()))
}

const NOT_DELETABLE: &str = "apc_delete() expects a string, array of strings, or APCIterator instance";

pub fn delete(call: &Call) -> Outcome {
    match call.value(0).view() {
        View::String(key) => Ok(user_cache::delete(key.bytes()).into()),
        View::Array(keys) => Ok(delete_many(keys)),
        View::Object(_) => iterator::delete_matches(call.value(0)),
        _ => {
            error::warn(NOT_DELETABLE);
            Ok(Zval::FALSE)
        }
    }
}

fn delete_many(keys: &ZArray) -> Zval {
    let remains = |key: &Zval| {
        let key = key.dereferenced().share();
        match key.as_str().map(|key| user_cache::delete(key.bytes())) {
            Some(true) => return key.spend(|_| None),
            Some(false) => {}
            None => error::warn(NOT_DELETABLE),
        }
        Some(key)
    };
    ArrayBuilder::list(keys.values().filter_map(remains)).into()
}

#[inline(always)]
fn entry(call: &Call) -> Outcome {
    user_cache::entry(call.string(0)?, call.callable(1)?, call.int(2, 0)?)
}
