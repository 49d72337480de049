//! The engine's three steps of an include: resolve the name, open the file, compile it.
//!
//! `include` and `require` go straight to the last. The `_once` forms and the entry script take all three, so a hit in
//! an early step is carried to the later ones, which then open nothing.

use super::cached::{self, Cached};
use super::state::{self, Request};
use super::{filters, freshness, lookup, store};
use crate::settings::DUPS_FIX;
use crate::zend::script::hooks::{self, Hooks};
use crate::zend::script::{FileHandle, OpArray, environment, slots};
use crate::zend::{LocalCell, OwnedStr, ZStr};
use hearth_core::clock::unix_now;
use hearth_core::code::Count;

/// A hit on its way through the steps. Its path, the very string, is what the next step is given.
static PENDING: LocalCell<Option<Cached>> = LocalCell::new(None);

/// What the filters said of the name that a `_once` form was given. The later steps see only its real path.
static ADMITTED_ONCE: LocalCell<bool> = LocalCell::new(true);

/// Opening a file resolves its path once more, which is not a new include.
static OPENING: LocalCell<bool> = LocalCell::new(false);

/// The script served last in this request.
static PREVIOUS: LocalCell<Option<Cached>> = LocalCell::new(None);

pub fn forget_pending() {
    PREVIOUS.set(None);
    PENDING.set(None);
    OPENING.set(false);
}

#[inline]
fn is_admitted(handle: &FileHandle) -> bool {
    if environment::is_including_once() { ADMITTED_ONCE.get() } else { handle.name().is_some_and(filters::admit) }
}

#[inline]
fn pending_for(path: Option<&ZStr>) -> Option<Cached> {
    PENDING.replace(None).filter(|cached| path.is_some_and(|path| std::ptr::eq(path, cached.path())))
}

#[inline]
fn look_up(request: Request, handle: &FileHandle) -> Option<Cached> {
    match handle.is_entry_script() {
        true => lookup::entry_script(request, handle.name()?),
        false => lookup::by_name(request, handle.name()?),
    }
}

#[inline]
pub fn serve(request: Request, cached: Cached) -> OpArray {
    request.generation.prefetch_after(cached.script);
    if let Some(previous) = PREVIOUS.replace(Some(cached)) {
        request.generation.note_order(previous.script, cached.script, || cached.first_lines());
    }
    state::count(Count::Hits);
    cached.script.note_hit(unix_now());
    cached.load(request, true, DUPS_FIX.is_on())
}

pub struct ScriptHooks;

impl Hooks for ScriptHooks {
    fn resolve(name: &ZStr) -> Option<OwnedStr> {
        let Some(request) = state::active().filter(|_| environment::is_including_once() && !OPENING.get()) else {
            return hooks::resolve_uncached(name);
        };
        ADMITTED_ONCE.set(filters::admit(name));
        if !ADMITTED_ONCE.get() {
            return hooks::resolve_uncached(name);
        }
        let found =
            lookup::unchecked(request, name).and_then(|(key, cached)| match environment::is_included(cached.path()) {
                // Its code will not run again, so only where the name leads could matter.
                true => lookup::leads_to(request, name, key, cached).then_some(cached),
                false => lookup::check(request, name, key, cached),
            });
        let cached = match found {
            Some(cached) => cached,
            None => {
                freshness::forget_moved_symlinks(name);
                let path = hooks::resolve_uncached(name)?;
                let is_other_name = path.bytes() != name.bytes();
                let Some(cached) = is_other_name.then(|| lookup::by_name(request, &path)).flatten() else {
                    return Some(path);
                };
                path.release();
                lookup::remember_name(request, name, cached.script);
                cached
            }
        };
        PENDING.set(Some(cached));
        Some(cached.path().share())
    }

    fn open(handle: &FileHandle) -> bool {
        let cached = match pending_for(handle.name()) {
            Some(cached) => Some(cached).filter(|_| environment::is_including_once()),
            None if handle.is_entry_script() && is_admitted(handle) => {
                state::active().and_then(|request| look_up(request, handle))
            }
            None => None,
        };
        let Some(cached) = cached else {
            let outer = OPENING.replace(
                environment::is_including_once() && handle.name().is_some_and(|name| name.bytes().starts_with(b"/")),
            );
            let is_open = hooks::open_uncached(handle);
            OPENING.set(outer);
            return is_open;
        };
        handle.pretend_open(cached.path().share());
        PENDING.set(Some(cached));
        true
    }

    fn compile(handle: &FileHandle) -> Option<OpArray> {
        let pending = pending_for(handle.path());
        let Some(request) = state::active() else { return hooks::compile_uncached(handle) };
        if let Some(cached) = pending {
            return Some(serve(request, cached));
        }
        if !is_admitted(handle) {
            state::count(Count::Excluded);
            return hooks::compile_uncached(handle);
        }
        if let Some(cached) = (!handle.is_open()).then(|| look_up(request, handle)).flatten() {
            environment::note_included(cached.path());
            return Some(serve(request, cached));
        }
        store::compile(request, handle)
    }

    fn before_private_slots() {
        state::request().inspect(|request| slots::make_way(request.generation.most_slots()));
    }

    #[inline]
    fn find_string(hash: u64, bytes: &[u8]) -> Option<OwnedStr> {
        cached::find_string(state::request()?.generation, hash, bytes)
    }
}
