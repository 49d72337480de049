//! The engine's three steps of an include: resolve the name, open the file, compile it.
//!
//! `include` and `require` go straight to the last. The `_once` forms and the entry script take all three, so a hit in
//! an early step is carried to the later ones, which then open nothing.

use super::cached::Cached;
use super::preload::{build, set};
use super::state::{self, Request};
use super::{copy, filters, links, lookup, open, shortcut, store};
use crate::settings::OPCACHE_ENABLE;
use crate::zend::script::hooks::Hooks;
use crate::zend::script::{FileHandle, OpArray, environment, original, slots};
use crate::zend::{LocalCell, OwnedStr, ZStr};
use hearth_core::code::Count;

/// A hit on its way through the steps. Its path, the very string, is what the next step is given.
static PENDING: LocalCell<Option<Cached>> = LocalCell::new(None);

/// What the filters said of the name that a `_once` form was given. The later steps see only its real path.
static ADMITTED_ONCE: LocalCell<bool> = LocalCell::new(true);

/// Opening a file resolves its path once more, which is not a new include.
static OPENING: LocalCell<bool> = LocalCell::new(false);

static HAS_COMPILED: LocalCell<bool> = LocalCell::new(false);

pub fn end_request() {
    PENDING.set(None);
    OPENING.set(false);
    HAS_COMPILED.set(false);
}

#[inline]
fn admit(name: &ZStr) -> bool {
    OPCACHE_ENABLE.is_on() && filters::admit(name) && !environment::is_measuring_coverage()
}

#[inline]
fn is_admitted(handle: &FileHandle) -> bool {
    if environment::is_including_once() { ADMITTED_ONCE.get() } else { handle.name().is_some_and(admit) }
}

#[inline]
fn pending_for(path: Option<&ZStr>) -> Option<Cached> {
    PENDING.replace(None).filter(|cached| path.is_some_and(|path| std::ptr::eq(path, cached.path())))
}

#[inline]
fn look_up(request: Request, handle: &FileHandle) -> Option<Cached> {
    let name = handle.name()?;
    match handle.is_entry_script() {
        true => lookup::entry_script(request, name),
        false => lookup::by_name(request, name).or_else(|| shortcut::by_name(request, name)),
    }?
    .fitting(request)
}

fn open_file(handle: &mut FileHandle) -> bool {
    // A stream wrapper may include files of its own.
    let outer = OPENING.replace(handle.name().is_some_and(|name| !links::is_url(name.bytes())));
    let is_open = open::open(handle);
    OPENING.set(outer);
    is_open
}

#[inline(always)]
fn compile(request: Request, handle: &mut FileHandle, pending: Option<Cached>) -> Option<OpArray> {
    // A file that was prepended may have taken a name since the entry script was opened.
    if let Some(cached) = pending.and_then(|cached| cached.fitting(request)) {
        return Some(cached.serve(request));
    }
    let is_admitted = is_admitted(handle);
    if let Some(cached) = (is_admitted && !handle.is_open()).then(|| look_up(request, handle)).flatten() {
        let code = cached.serve(request);
        environment::note_included(cached.path());
        return Some(code);
    }
    compile_unserved(request, handle, is_admitted)
}

#[inline(never)]
fn compile_unserved(request: Request, handle: &mut FileHandle, is_admitted: bool) -> Option<OpArray> {
    if !handle.is_open() && !open_file(handle) {
        handle.report_failure();
        return None;
    } else if let Some(code) = set::serve(request, handle) {
        return Some(code);
    }
    handle.unshare_path();
    if build::is_under_way() {
        return build::include(request, handle);
    } else if !is_admitted {
        state::is_active().then(|| state::count(Count::Excluded));
        return handle.compile_plainly();
    }
    store::compile(request, handle)
}

pub struct ScriptHooks;

impl Hooks for ScriptHooks {
    fn resolve(name: &ZStr) -> Option<OwnedStr> {
        let Some(request) = state::hooked().filter(|_| environment::is_including_once() && !OPENING.get()) else {
            return original::resolve(name);
        };
        ADMITTED_ONCE.set(admit(name));
        if !ADMITTED_ONCE.get() {
            return links::resolve(name);
        }
        let found =
            lookup::unchecked(request, name).and_then(|named| match environment::is_included(named.cached.path()) {
                // Its code will not run again, so only where the name leads could matter.
                true => lookup::leads_to(request, name, named).then_some(named.cached),
                false => lookup::check(request, name, named),
            });
        let cached = match found {
            Some(cached) => cached,
            None => {
                let (path, status) = links::locate(name)?;
                let is_other_name = path.bytes() != name.bytes();
                let known = is_other_name.then(|| lookup::by_name(request, &path)).flatten();
                let Some(cached) = known.or_else(|| shortcut::by_path(request, name, &path, status)) else {
                    return Some(path);
                };
                path.release();
                known.inspect(|known| lookup::remember_name(request, name, known.script));
                cached
            }
        };
        PENDING.set(Some(cached));
        Some(cached.path().share())
    }

    fn open(handle: &mut FileHandle) -> bool {
        let pending = pending_for(handle.name());
        let Some(request) = state::hooked() else { return handle.open_plainly() };
        let cached = match handle.is_entry_script() {
            true => {
                open::note_entry_script(handle);
                is_admitted(handle).then(|| look_up(request, handle)).flatten()
            }
            false if environment::is_including_once() => pending,
            // Such as `parse_ini_file()`, which reads data.
            false => return handle.open_plainly(),
        };
        let Some(cached) = cached else { return open_file(handle) };
        handle.pretend_open(cached.path().share());
        PENDING.set(Some(cached));
        true
    }

    fn compile(handle: &mut FileHandle) -> Option<OpArray> {
        let pending = pending_for(handle.path());
        let Some(request) = state::hooked() else { return handle.compile_plainly() };
        let is_first = !HAS_COMPILED.replace(true);
        if is_first && handle.is_entry_script() {
            open::note_entry_script(handle);
        }
        let code = compile(request, handle, pending);
        if is_first {
            open::enter_home(pending.map(|cached| cached.path()));
        }
        code
    }

    fn before_private_slots() {
        state::request().inspect(|request| slots::make_way(request.generation.most_slots()));
    }

    #[inline]
    fn find_string(hash: u64, bytes: &[u8]) -> Option<OwnedStr> {
        copy::find_string(state::request()?.generation, hash, bytes)
    }
}
