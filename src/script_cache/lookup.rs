//! Finding the script for a name without opening its file, and checking it when that is due.

use super::cached::{Cached, Named};
use super::file::digest;
use super::log::{self, Level};
use super::state::Request;
use super::{freshness, links};
use crate::settings::*;
use crate::zend::script::environment;
use crate::zend::{OwnedStr, ZStr};
use hearth_core::clock::unix_now;
use hearth_core::code::Script;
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
    check(request, name, unchecked(request, name)?)
}

#[inline(always)]
fn find(request: Request, name: &ZStr) -> Option<Named> {
    with_key(name, |key| Named::find(request, key)).filter(|_| !environment::files_are_wrapped())
}

/// The script that `name` led to when it was last looked at, if the symlinks on the way are the same for this request.
#[inline(always)]
pub fn unchecked(request: Request, name: &ZStr) -> Option<Named> {
    find(request, name).filter(|named| links::holds(named.route))
}

#[inline(always)]
pub fn check(request: Request, name: &ZStr, named: Named) -> Option<Cached> {
    let holds = match freshness::is_due(request, named.key) {
        true => freshness::is_fresh(request, name, named),
        false => !REVALIDATE_PATH.is_on() || freshness::resolves_to(name, named),
    };
    holds.then(|| allowed(named.cached))?
}

/// Whether `name` may still be taken to mean this script's file, whatever has become of its text.
#[inline]
pub fn leads_to(request: Request, name: &ZStr, named: Named) -> bool {
    // For an absolute name the route has settled that, even if the file is gone by now.
    name.bytes().starts_with(b"/")
        || !(REVALIDATE_PATH.is_on() || freshness::is_due(request, named.key))
        || freshness::resolves_to(name, named)
}

/// The script that the request asked for. With validation on, it is checked every time. With validation off, the
/// request runs in the release that its name led to when it was cached.
pub fn entry_script(request: Request, name: &ZStr) -> Option<Cached> {
    let named = find(request, name)?;
    if !freshness::validates() && !REVALIDATE_PATH.is_on() {
        links::adopt(named.route);
    }
    links::holds(named.route).then_some(())?;
    match freshness::validates() && name.bytes().starts_with(b"/") {
        true => freshness::examine(name, named, None).then(|| allowed(named.cached))?,
        false => check(request, name, named),
    }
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
    let (generation, variant, path) = (request.generation, request.variant(), request.generation.path_of(script));
    if REVALIDATE_PATH.is_on() || !generation.has_room_for_a_key() || name.bytes() == path {
        return;
    }
    with_key(name, |key| {
        links::with_destination(name.bytes(), |to| {
            let known = generation.find(key, variant);
            let is_known = known.is_some_and(|known| std::ptr::eq(known.script, script) && known.route == to.route);
            // A request that is still in the last release must not lead the others back there.
            let is_wanted = !is_known && to.file() == Some(path) && links::is_live(&to.route);
            is_wanted.then(|| generation.writer()?.alias(key, variant, script, &to.route, unix_now()).ok())
        })
    });
}
