//! Finding the script for a name without opening its file, and checking it when that is due.

use super::cached::Cached;
use super::file::{self, digest};
use super::freshness;
use super::log::{self, Level};
use super::state::Request;
use crate::settings::*;
use crate::zend::script::{environment, hooks};
use crate::zend::{OwnedStr, ZStr};
use hearth_core::clock::unix_now;
use hearth_core::code::{Key, Script};
use std::sync::atomic::Ordering::Relaxed;

/// Lends the key for a name as it was written, unless it has to be resolved every time.
#[inline(always)]
fn with_key<T>(name: &ZStr, body: impl FnOnce(&[u8]) -> Option<T>) -> Option<T> {
    match name.bytes() {
        absolute @ [b'/', ..] => body(absolute),
        _ => relative_key(name)?.spend(|key| body(key.bytes())),
    }
}

#[inline(never)]
fn relative_key(name: &ZStr) -> Option<OwnedStr> {
    match name.bytes() {
        url if url.contains(&b':') || url.contains(&0) => None,
        _ if !CANONICALIZE.is_on() => None,
        _ if !USE_CWD.is_on() => Some(name.share()),
        relative => environment::with_search_path(|[directory, include_path, script]| {
            OwnedStr::concat(&[relative, b"\0", directory, b"\0", include_path, b"\0", script])
        }),
    }
}

/// The script that `name` leads to, if it may be served.
#[inline]
pub fn by_name(request: Request, name: &ZStr) -> Option<Cached> {
    let (key, cached) = unchecked(request, name)?;
    check(request, name, key, cached)
}

#[inline(always)]
pub fn unchecked(request: Request, name: &ZStr) -> Option<(&'static Key, Cached)> {
    let (key, script) = with_key(name, |key| request.generation.find(key, request.variant()))?;
    Some((key, Cached::new(request, script)?)).filter(|_| !environment::files_are_wrapped())
}

#[inline(always)]
pub fn check(request: Request, name: &ZStr, key: &Key, cached: Cached) -> Option<Cached> {
    let holds = match freshness::is_due(request, key) {
        true => freshness::is_fresh(request, name, key, cached),
        false => !REVALIDATE_PATH.is_on() || freshness::resolves_to(name, cached),
    };
    holds.then(|| allowed(cached))?
}

/// Whether `name` may still be taken to mean this script's file, whatever has become of its text.
#[inline]
pub fn leads_to(request: Request, name: &ZStr, key: &Key, cached: Cached) -> bool {
    !(REVALIDATE_PATH.is_on() || freshness::is_due(request, key)) || freshness::resolves_to(name, cached)
}

fn unchanged(cached: Cached) -> Option<Cached> {
    file::is_unchanged(cached.script, cached.path()).then_some(cached)
}

/// The script that the request asked for. With validation on, its file and its symlinks are checked every time.
pub fn entry_script(request: Request, name: &ZStr) -> Option<Cached> {
    if !freshness::validates() || !name.bytes().starts_with(b"/") {
        return by_name(request, name);
    }
    let at = |path: &ZStr| unchecked(request, path).filter(|(_, cached)| cached.path().bytes() == path.bytes());
    at(name).and_then(|(_, cached)| allowed(unchanged(cached)?)).or_else(|| {
        freshness::forget_moved_symlinks(name);
        hooks::resolve_uncached(name)?.spend(|path| allowed(unchanged(at(path)?.1)?))
    })
}

/// Makes the checks that opening the file would have made. The engine repeats one that fails, and reports it.
#[inline(always)]
fn allowed(cached: Cached) -> Option<Cached> {
    let is_readable = !VALIDATE_PERMISSION.is_on() || cached.path().c_str().is_some_and(environment::is_readable);
    let is_allowed = environment::with_open_basedir(|basedir| basedir.is_empty() || is_within(basedir, cached));
    (is_readable && is_allowed && is_sound(cached)).then_some(cached)
}

#[inline(never)]
fn is_within(basedir: &[u8], cached: Cached) -> bool {
    let (restriction, memo) = (digest(basedir), &cached.script.allowed_under);
    memo.load(Relaxed) == restriction || {
        let is_within = environment::open_basedir_allows(cached.path());
        // The answer depends on the working directory if any part is relative, and on symlinks if no part is a prefix.
        let mut parts = basedir.split(|&byte| byte == b':').filter(|part| part.starts_with(b"/"));
        let is_under = |part: &[u8]| {
            let part = part.strip_suffix(b"/").unwrap_or(part);
            cached.path().bytes().strip_prefix(part).is_some_and(|rest| rest.starts_with(b"/"))
        };
        if is_within && parts.any(is_under) {
            memo.store(restriction, Relaxed);
        }
        is_within
    }
}

/// `opcache.consistency_checks`: compares the code with its checksum at every so many hits.
#[inline]
pub fn is_sound(cached: Cached) -> bool {
    let interval = CONSISTENCY_CHECKS.number() as u64;
    interval == 0 || !cached.script.hits.load(Relaxed).is_multiple_of(interval) || cached.is_intact() || {
        cached.script.invalidate();
        log::write(
            Level::Error,
            format_args!(
                "the code of {} has been damaged, and is compiled again",
                cached.path().bytes().escape_ascii()
            ),
        );
        false
    }
}

/// Lets `name` find `script` from now on. That is only a shortcut, so it is dropped when there is no room.
pub fn remember_name(request: Request, name: &ZStr, script: &Script) {
    let (generation, variant) = (request.generation, request.variant());
    if REVALIDATE_PATH.is_on() || !generation.has_room_for_a_key() || !generation.path_of(script).starts_with(b"/") {
        return;
    }
    with_key(name, |key| {
        let is_known = generation.find(key, variant).is_some_and(|(_, known)| std::ptr::eq(known, script));
        (!is_known).then(|| generation.writer()?.alias(key, variant, script, unix_now()).ok())?
    });
}
