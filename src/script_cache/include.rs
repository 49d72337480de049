//! The engine's three steps of an include: resolve the name, open the file, compile it.
//!
//! `include` and `require` go straight to the last. The `_once` forms and the entry script take all three, so a hit in
//! an early step is carried to the later ones, which then open nothing.

use super::cached::{self, Cached};
use super::state::{self, Request};
use super::{lookup, store};
use crate::settings::DUPS_FIX;
use crate::zend::script::hooks::{self, Hooks};
use crate::zend::script::{FileHandle, OpArray, environment};
use crate::zend::{LocalCell, OwnedStr, ZStr};
use hearth_core::clock::unix_now;
use hearth_core::code::Count;

/// A hit on its way through the steps. Its path, the very string, is what the next step is given.
static PENDING: LocalCell<Option<Cached>> = LocalCell::new(None);

pub fn forget_pending() {
    PENDING.set(None);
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
    state::count(Count::Hits);
    cached.script.note_hit(unix_now());
    cached.load(request, true, DUPS_FIX.is_on())
}

pub struct ScriptHooks;

impl Hooks for ScriptHooks {
    fn resolve(name: &ZStr) -> Option<OwnedStr> {
        let Some(request) = state::active().filter(|_| environment::is_including_once()) else {
            return hooks::resolve_uncached(name);
        };
        let found =
            lookup::unchecked(request, name).and_then(|(key, cached)| match environment::is_included(cached.path()) {
                // Its code will not run again, so only where the name leads could matter.
                true => lookup::leads_to(request, name, key, cached).then_some(cached),
                false => lookup::check(request, name, key, cached),
            });
        let cached = match found {
            Some(cached) => cached,
            None => {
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
            None if handle.is_entry_script() => state::active().and_then(|request| look_up(request, handle)),
            None => None,
        };
        let Some(cached) = cached else { return hooks::open_uncached(handle) };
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
        if let Some(cached) = (!handle.is_open()).then(|| look_up(request, handle)).flatten() {
            environment::note_included(cached.path());
            return Some(serve(request, cached));
        }
        store::compile(request, handle)
    }

    #[inline]
    fn find_string(hash: u64, bytes: &[u8]) -> Option<OwnedStr> {
        cached::find_string(state::request()?.generation, hash, bytes)
    }
}
