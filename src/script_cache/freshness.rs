//! Whether a name still leads to an unchanged file: from the kernel's notifications if possible, or else by `stat`.

use super::cached::Named;
use super::file::Version;
use super::links;
use super::log::{self, Level};
use super::state::Request;
use crate::settings::*;
use crate::zend::{Local, LocalCell, ZStr};
use hearth_core::code::{Epoch, Key, Watcher};
use std::os::unix::ffi::OsStrExt;
use std::sync::atomic::Ordering::Relaxed;

/// A watched file is still looked at this often, for what the kernel does not report: new mounts and mapped writes.
const TRUST_SECONDS: u32 = 10;
/// The epoch of a key that cannot be watched.
const UNWATCHABLE: u64 = u64::MAX;

static WATCHER: Local<Option<Watcher>> =
    Local::inherited(None, |first| first.as_ref().map(Watcher::for_another_thread));
static HAS_COMPLAINED: LocalCell<bool> = LocalCell::new(false);

/// For start-up, so that every worker can share the queue.
pub fn start(is_wanted: bool) {
    let watcher = is_wanted.then(Watcher::new).and_then(|watcher| watcher.inspect_err(complain).ok());
    WATCHER.with(|current| *current = watcher);
}

#[cold]
fn complain(cause: &std::io::Error) {
    if !HAS_COMPLAINED.replace(true) {
        log::write(Level::Warning, format_args!("files cannot be watched: {cause}"));
    }
}

/// Whether the settings ask for files to be checked for changes. A process that shares no memory hears of no reset, so
/// it checks at every include.
#[inline]
pub fn validates() -> bool {
    VALIDATE_TIMESTAMPS.is_on() || FILE_CACHE_ONLY.is_on()
}

#[inline]
pub fn is_due(request: Request, key: &Key) -> bool {
    request.has_reset || FILE_CACHE_ONLY.is_on() || (validates() && i64::from(age(key)) >= REVALIDATE_FREQ.number())
}

#[inline]
fn age(key: &Key) -> u32 {
    hearth_core::clock::unix_now().wrapping_sub(key.checked.load(Relaxed))
}

/// Whether `name` leads to this script's file, by a walk.
pub fn resolves_to(name: &ZStr, named: Named) -> bool {
    links::resolve(name).is_some_and(|path| path.spend(|path| path.bytes() == named.cached.path().bytes()))
}

/// For a name whose route holds. A stale script is not invalidated here: a worker that cannot see the file would take
/// it from those that can.
#[inline(never)]
pub fn is_fresh(request: Request, name: &ZStr, named: Named) -> bool {
    let path = named.cached.path();
    if !name.bytes().starts_with(b"/") {
        // Where a relative name leads also depends on files that do not exist, which cannot be watched.
        let by_path = Named::find(request, path.bytes()).filter(|by_path| by_path.cached.is(named.cached));
        return resolves_to(name, named)
            && by_path.is_some_and(|by_path| is_fresh(request, path, by_path))
            && note_check(named.key);
    }
    // With checks seconds apart, watches would save less than they cost.
    let epoch = (REVALIDATE_FREQ.number() == 0 && request.generation.is_current()).then(|| epoch(request)).flatten();
    (epoch == Some(Epoch(named.key.watched.load(Relaxed))) && age(named.key) < TRUST_SECONDS)
        || examine(name, named, epoch)
}

#[inline]
fn epoch(request: Request) -> Option<Epoch> {
    WATCHER.with(|watcher| {
        let watcher = watcher.as_ref()?;
        watcher.epoch(request.generation.number).or_else(|| watcher.failure().map(complain).and(None))
    })?
}

/// Looks at the file now. The name must be absolute, and its route must hold.
#[inline(never)]
pub fn examine(name: &ZStr, named: Named, epoch: Option<Epoch>) -> bool {
    let Named { key, cached, route, .. } = named;
    let (path, before) = (cached.path(), key.watched.load(Relaxed));
    // The kernel would follow the links as they are now, and not as this request has read them.
    let way = if route.is_empty() { name } else { path };
    let watched = epoch.filter(|_| before != UNWATCHABLE).map(|epoch| {
        // The same inode under its real path needs only its directories watched anew.
        let is_known = epoch.keeps_watches_of(Epoch(before)) && way.bytes() == path.bytes();
        let real = WATCHER.with(|watcher| watcher.as_mut()?.watch(way.bytes(), epoch, is_known)).flatten();
        (epoch, real.map(|real| real.as_os_str().as_bytes() == path.bytes()))
    });
    let is_unchanged = Version::at(way).is_some_and(|version| version.matches(cached.script, path));
    // The same file under another real path takes a walk to notice, which is made once a second.
    let leads_there = || {
        watched.and_then(|(_, leads_there)| leads_there).unwrap_or_else(|| age(key) == 0 || resolves_to(name, named))
    };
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
