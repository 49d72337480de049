//! Whether a name still leads to an unchanged file: from the kernel's notifications if possible, or else by `stat`.

use super::cached::Cached;
use super::file::{self, Version};
use super::log::{self, Level};
use super::state::Request;
use crate::settings::*;
use crate::zend::script::{environment, hooks};
use crate::zend::{Local, LocalCell, ZStr};
use hearth_core::code::{Epoch, Key, Watcher};
use std::os::unix::ffi::OsStrExt;
use std::sync::atomic::Ordering::Relaxed;

/// A watched file is still looked at this often, for what the kernel does not report: new mounts and mapped writes.
const TRUST_SECONDS: u32 = 10;
/// The epoch of a key that cannot be watched.
const UNWATCHABLE: u64 = u64::MAX;

static WATCHER: Local<Option<Watcher>> = Local::new(None);
/// The epoch in which this process last cleared PHP's realpath cache.
static RESOLVED_IN: LocalCell<Epoch> = LocalCell::new(Epoch(0));

/// For start-up, so that every worker shares the queue.
pub fn start(is_wanted: bool) {
    let watcher = is_wanted.then(Watcher::new).and_then(|watcher| {
        watcher.inspect_err(|cause| log::write(Level::Warning, format_args!("files cannot be watched: {cause}"))).ok()
    });
    WATCHER.with(|current| *current = watcher);
}

/// Whether the settings ask for files to be checked for changes.
#[inline]
pub fn validates() -> bool {
    VALIDATE_TIMESTAMPS.or(&STAT).is_on()
}

#[inline]
fn interval() -> i64 {
    if STAT.is_set() && STAT.is_on() && !REVALIDATE_FREQ.is_set() { 0 } else { REVALIDATE_FREQ.number() }
}

/// A request that outlives its generation hears of no invalidation, so it checks every file.
#[inline]
pub fn is_due(request: Request, key: &Key) -> bool {
    !request.generation.is_current() || (validates() && i64::from(age(key)) >= interval())
}

#[inline]
fn age(key: &Key) -> u32 {
    hearth_core::clock::unix_now().wrapping_sub(key.checked.load(Relaxed))
}

/// Whether the engine would resolve `name` to this script's file.
pub fn resolves_to(name: &ZStr, cached: Cached) -> bool {
    let is_its_path = |path: &ZStr| path.bytes() == cached.path().bytes();
    is_its_path(name) || hooks::resolve_uncached(name).is_some_and(|path| path.spend(is_its_path))
}

/// Before the engine resolves a name that the cache could not serve: drops a realpath cache that has it wrong.
pub fn forget_moved_symlinks(name: &ZStr) {
    if validates() {
        let is_wrong = |remembered: &ZStr| !file::leads_to(name.bytes(), remembered.bytes());
        if hooks::resolve_uncached(name).is_some_and(|remembered| remembered.spend(is_wrong)) {
            environment::clear_realpath_cache();
        }
    }
}

/// A stale script is not invalidated here: a worker that cannot see the file would take it from those that can.
#[inline(never)]
pub fn is_fresh(request: Request, name: &ZStr, key: &Key, cached: Cached) -> bool {
    if !name.bytes().starts_with(b"/") {
        // Where a relative name leads also depends on files that do not exist, which cannot be watched.
        let by_path = request.generation.find(cached.path().bytes(), request.variant());
        let is_fresh = resolves_to(name, cached)
            && file::leads_to(name.bytes(), cached.path().bytes())
            && by_path.is_some_and(|(key, script)| {
                std::ptr::eq(script, cached.script) && is_fresh_at(request, cached.path(), key, cached)
            });
        return is_fresh && note_check(key);
    }
    is_fresh_at(request, name, key, cached)
}

#[inline]
fn is_fresh_at(request: Request, name: &ZStr, key: &Key, cached: Cached) -> bool {
    // With checks seconds apart, watches would save less than they cost.
    let is_worth_watching = interval() == 0 && request.generation.is_current();
    let epoch = is_worth_watching.then(|| WATCHER.with(|watcher| watcher.as_ref()?.epoch(request.generation.number)));
    let epoch = epoch.flatten().flatten();
    (epoch == Some(Epoch(key.watched.load(Relaxed))) && age(key) < TRUST_SECONDS) || examine(name, key, cached, epoch)
}

#[inline(never)]
fn examine(name: &ZStr, key: &Key, cached: Cached, epoch: Option<Epoch>) -> bool {
    let (path, before) = (cached.path(), key.watched.load(Relaxed));
    if epoch.is_some_and(|epoch| RESOLVED_IN.replace(epoch) != epoch) {
        environment::clear_realpath_cache();
    }
    let watched = epoch.filter(|_| before != UNWATCHABLE).map(|epoch| {
        // The same inode under its real path needs only its directories watched anew.
        let is_known = epoch.keeps_watches_of(Epoch(before)) && name.bytes() == path.bytes();
        let real = WATCHER.with(|watcher| watcher.as_mut()?.watch(name.bytes(), epoch, is_known)).flatten();
        (epoch, real.map(|real| real.as_os_str().as_bytes() == path.bytes()))
    });
    // Through the name as written, so that a symlink which has moved is seen past the realpath cache.
    let is_unchanged = Version::at(name).is_some_and(|version| version.matches(cached.script, path));
    let leads_there = || watched.and_then(|(_, leads_there)| leads_there).unwrap_or_else(|| resolves_to(name, cached));
    if !is_unchanged || !leads_there() {
        return false;
    }
    if let Some((epoch, leads_there)) = watched {
        key.watched.store(leads_there.map_or(UNWATCHABLE, |_| epoch.0), Relaxed);
    }
    note_check(key)
}

fn note_check(key: &Key) -> bool {
    if age(key) != 0 {
        key.checked.store(hearth_core::clock::unix_now(), Relaxed);
    }
    true
}
