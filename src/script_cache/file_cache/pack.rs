//! Which pack is this request's. It is opened at the first miss, and closed at the end of the request.

use crate::script_cache::file::{self, digest};
use crate::script_cache::links::as_path;
use crate::script_cache::log::{self, Level};
use crate::script_cache::state::{self, Request};
use crate::settings::*;
use crate::zend::script::identity::{self, Identity};
use crate::zend::{Local, LocalCell, error};
use hearth_core::disk::{Pack, Rules, Trouble};
use std::fmt::Display;

/// `Some(None)` once it has been found that there is none.
static PACK: Local<Option<Option<Pack>>> = Local::new(None);
/// A configuration, and the identity of its pack.
static IDENTITY: LocalCell<Option<(u64, u64)>> = LocalCell::new(None);
/// What was last logged, which a worker would otherwise repeat in every request.
static COMPLAINT: LocalCell<u64> = LocalCell::new(0);

/// For start-up. It puts settings that cannot be used out of force.
pub fn start() {
    identity::hide_the_host();
    let folder = FILE_CACHE.text();
    if FILE_CACHE.is_on() && !(folder.starts_with(b"/") && as_path(&folder).is_dir()) {
        error::warn_at_startup(format_args!(
            "opcache.file_cache={} is not the absolute path of a folder. PHP runs on without the file cache",
            folder.escape_ascii()
        ));
        FILE_CACHE.put_default_in_force();
    } else if FILE_CACHE_ONLY.is_on() && !FILE_CACHE.is_on() {
        error::warn_at_startup("opcache.file_cache_only needs opcache.file_cache. Scripts are cached in shared memory");
    }
    if FILE_CACHE_ONLY.is_on() && !FILE_CACHE.is_on() {
        FILE_CACHE_ONLY.put_in_force(0);
    }
}

/// Lends the pack, if there is one. `body` must catch any bailout.
#[inline]
pub(super) fn with<T>(request: Request, body: impl FnOnce(&mut Pack) -> Option<T>) -> Option<T> {
    (FILE_CACHE.is_on() && !state::has_loaded_a_module()).then_some(())?;
    PACK.with(|pack| body(pack.get_or_insert_with(|| open(request)).as_mut()?))?
}

pub(super) fn close() {
    PACK.with(Option::take);
}

#[cold]
fn open(request: Request) -> Option<Pack> {
    let known = IDENTITY.get().filter(|&(known, _)| known == request.configuration);
    let (_, identity) = known
        .unwrap_or_else(|| (request.configuration, digest((Identity, request.configuration, PROTECT_MEMORY.is_on()))));
    IDENTITY.set(Some((request.configuration, identity)));

    let (is_read_only, limit) = (FILE_CACHE_READ_ONLY.is_on(), FILE_CACHE_SIZE.size() as u64);
    let opened = match &FILE_CACHE.text()[..] {
        folder @ [b'/', ..] => {
            Pack::open(as_path(folder), identity, Rules { is_read_only, limit, exists: file::exists })
        }
        _ => Err(Trouble::Refused("it is not an absolute path".into())),
    };
    opened.inspect_err(|trouble| complain("is not used", trouble)).ok()?
}

/// `what` completes "the file cache".
#[cold]
pub(super) fn complain(what: impl Display, trouble: &Trouble) {
    let level = if matches!(trouble, Trouble::Refused(_)) { Level::Error } else { Level::Warning };
    let (folder, cause) = (FILE_CACHE.text(), digest(trouble.to_string()));
    if COMPLAINT.replace(cause) != cause {
        log::write(level, format_args!("the file cache in {} {what}: {trouble}", folder.escape_ascii()));
    }
}
