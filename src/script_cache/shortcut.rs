//! A command's way to a script in the file cache, without opening the script's file.
//!
//! A command meets nearly every file once, so opening it as the engine does, and noting its name for later, would take
//! as long as reading its code. This takes only the plain case, and leaves all else to the usual way.

use super::cached::{self, Cached};
use super::candidate::Candidate;
use super::file::Version;
use super::preload::build;
use super::state::{self, Request};
use super::{exclusions, links, store};
use crate::settings::{FILE_CACHE, FILE_MD5};
use crate::zend::script::{FileHandle, Source, environment};
use crate::zend::{ZStr, request};
use hearth_core::code::Count;

#[inline]
fn applies(request: Request) -> bool {
    FILE_CACHE.is_on()
        && !request::is_server()
        && !(request.has_reset || FILE_MD5.is_on() || environment::files_are_wrapped())
        && (state::held().is_none() && !build::is_under_way())
}

/// For a name that has led to no script.
#[inline(never)]
pub fn by_name(request: Request, name: &ZStr) -> Option<Cached> {
    applies(request).then_some(())?;
    let (path, status) = links::with_destination(name.bytes(), |to| to.file_and_status())??;
    path.spend(|path| by_path(request, name, path, status))
}

/// `path` is where `name` leads, and `status` what has just been seen there.
#[inline(never)]
pub fn by_path(request: Request, name: &ZStr, path: &ZStr, status: Option<libc::stat>) -> Option<Cached> {
    let is_new = || request.generation.find(path.bytes(), request.variant()).is_none();
    (applies(request) && path.bytes().starts_with(b"/") && is_new() && store::has_room(request)).then_some(())?;
    let version = status.map_or_else(|| Version::at(path), |status| Version::of(Source::File(status), path));
    // A pipe or a device has no size.
    let version = version.filter(|version| version.size > 0 && !version.is_settling)?;
    let would_open = environment::is_readable(path.c_str()?) && environment::open_basedir_allows(path);
    (would_open && !exclusions::excludes(path.bytes(), version.size)).then_some(())?;
    let script = FileHandle::with_name(name, |handle| {
        let candidate = Candidate { handle, path, version, variant: request.variant() };
        (!candidate.is_too_new()).then_some(())?;
        candidate.restore_unopened(request)
    })?;
    state::count(Count::Restored);
    // As a rule no later request will include it, so its place in the order is not worth noting.
    cached::forget_previous();
    Cached::new(request, script)
}
