//! What applications ask of the cache. Questions concern the current generation, even from a request in an older one.

use super::candidate::{Candidate, IfChanged};
use super::preload::{build, set};
use super::{file, file_cache, freshness, links, lookup, open, state};
use crate::zend::call::check_exception;
use crate::zend::script::FileHandle;
use crate::zend::{ZStr, bailout, directory};
use hearth_core::clock::unix_now;
use hearth_core::code::{Count, Description, Generation, Script};
use std::os::unix::ffi::OsStringExt;
use std::sync::atomic::Ordering::Relaxed;

pub fn reset() -> bool {
    // A preload script that did would be run again and again.
    let is_done = state::is_active() && !build::is_under_way() && drop_all();
    if is_done {
        state::note_reset();
        // A request that has preloaded code stays in its release.
        state::held().is_none().then(links::forget_all);
    }
    is_done
}

/// `false` if this process has no seat.
pub fn drop_all() -> bool {
    // With no current generation, the next is going to be empty.
    state::with_tenant(|tenant| tenant.with_current(|current| current.reset(unix_now()))).is_some()
}

/// Drops the scripts that have one of these names. `false` if this process has no seat.
pub fn drop_named(is_named: impl Fn(&[u8]) -> bool) -> bool {
    let drop_from = |current: Generation| {
        current.names().filter(|(name, _)| is_named(name)).for_each(|(_, script)| script.invalidate())
    };
    state::with_tenant(|tenant| tenant.with_each(drop_from)).is_some()
}

/// Whether there is such a file, and the absolute names that a server may know it by.
pub fn names_of(name: &ZStr) -> (bool, Vec<Vec<u8>>) {
    let absolute = std::path::absolute(directory::absolute(name.bytes())).map(|path| path.into_os_string().into_vec());
    let real = file::real_path(name.bytes());
    let exists = real.is_some();
    let mut names: Vec<_> = [absolute.ok(), real].into_iter().flatten().collect();
    names.dedup();
    (exists, names)
}

/// Drops a file's scripts for every pool, if `force` or if it has changed. `false` if there is no such file or script.
pub fn invalidate(name: &ZStr, force: bool) -> bool {
    let Some(request) = state::active() else { return false };
    let resolved = links::resolve(name);
    let mut is_known = resolved.is_some();
    resolved.unwrap_or_else(|| name.share()).spend(|path| {
        // The name counts too, and so does its real path now: a symlink in it may have moved.
        let names = [Some(path.bytes().to_vec()), Some(name.bytes().to_vec()), file::real_path(name.bytes())];
        let drop_from = |generation: Generation| {
            for script in names.iter().flatten().flat_map(|name| generation.find_all(name)) {
                is_known = true;
                if force || generation.path_of(script) != path.bytes() || !file::is_unchanged(script, path) {
                    script.invalidate();
                }
            }
        };
        state::with_tenant(|tenant| tenant.with_each(drop_from));
        // The file cache never serves a file that has changed.
        if force {
            file_cache::forget(request, path.bytes());
        }
    });
    is_known
}

/// Whether including `name` now would open no file.
pub fn is_served(name: &ZStr) -> bool {
    state::active().is_some_and(|request| request.generation.is_current() && lookup::by_name(request, name).is_some())
}

pub fn is_cached(name: &ZStr) -> bool {
    let Some(request) = state::active() else { return false };
    if name.bytes().starts_with(b"phar://") {
        let has_it = |current: Generation| current.find_all(name.bytes()).any(|script| current.is_alive(script));
        return state::with_current(has_it) == Some(true);
    }
    is_served(name)
        || links::resolve(name).is_some_and(|path| {
            path.spend(|path| {
                let is_fresh = |script: &Script| !freshness::validates() || file::is_unchanged(script, path);
                let has_it = |current: Generation| {
                    let found = current.find(path.bytes(), request.variant());
                    found.is_some_and(|found| found.script.code().is_some() && is_fresh(found.script))
                };
                set::has_file(path) || state::with_current(has_it) == Some(true)
            })
        })
}

/// Whether the file cache has a file's present text.
#[cfg(file_cache_query)]
pub fn is_saved(name: &ZStr) -> bool {
    use crate::zend::script::environment::{is_readable, open_basedir_allows};
    let Some((request, path)) = state::active().and_then(|request| Some((request, links::resolve(name)?))) else {
        return false;
    };
    let has_it = |handle: &mut FileHandle| {
        let candidate = handle.open_plainly().then(|| Candidate::new(request, handle)).flatten();
        candidate.and_then(|candidate| file_cache::with_code(request, candidate, |_, _| Some(()))).is_some()
    };
    path.spend(|path| {
        path.c_str().is_some_and(is_readable) && open_basedir_allows(path) && FileHandle::with_name(path, has_it)
    })
}

fn open_for_compiling(handle: &mut FileHandle) -> bool {
    let is_open = open::open(handle);
    if is_open {
        handle.unshare_path()
    } else {
        handle.report_failure()
    }
    is_open
}

/// Compiles a file into the cache without running it or declaring anything. `Err` after a fatal error in it.
pub fn compile(name: &ZStr) -> Result<bool, ()> {
    let Some(request) = state::active() else { return Ok(false) };
    FileHandle::with_name(name, |handle| {
        // In a preload script a fatal error is not survived, since the file may be half declared.
        if build::is_under_way() {
            return Ok(open_for_compiling(handle) && build::compile(request, handle));
        }
        bailout::recover(|| {
            if !open_for_compiling(handle) {
                return false;
            } else if handle.path().is_some_and(set::has_file) {
                return true;
            }
            let Some(candidate) = Candidate::new(request, handle).filter(|candidate| !candidate.may_be_archive())
            else {
                return false;
            };
            let is_in_memory = state::with_current(|current| candidate.find(current, IfChanged::Invalidate).is_some());
            let is_admitted = is_in_memory != Some(true) && !candidate.is_excluded() && !candidate.is_too_new();
            if is_in_memory == Some(true) || (is_admitted && candidate.restore_for_later(request)) {
                return true;
            }
            let Some(unit) = candidate.compile() else { return false };
            let is_sound = check_exception().is_ok() && !state::has_loaded_a_module();
            if is_sound && is_admitted {
                state::count(Count::Misses);
                candidate.store_for_later(&unit);
                candidate.save(request, &unit);
            }
            unit.raise_warnings();
            unit.destroy();
            true
        })
        .ok_or(())
    })
}

/// A cached script's figures, copied out of its generation.
pub struct Listed {
    pub path: Vec<u8>,
    pub hits: u64,
    pub size: usize,
    pub created: u32,
    pub last_used: u32,
    pub file: Description,
}

/// Newest first.
pub fn list() -> Vec<Listed> {
    let list = |current: Generation| {
        let cached = current.scripts().filter(|script| current.is_alive(script) && script.code().is_some());
        let listed = cached.map(|script| Listed {
            path: current.path_of(script).to_vec(),
            hits: script.hits.load(Relaxed),
            size: script.size(),
            created: script.created.load(Relaxed),
            last_used: script.last_used.load(Relaxed),
            file: script.description(),
        });
        listed.collect()
    };
    state::with_current(list).unwrap_or_default()
}
