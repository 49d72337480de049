//! Letting a command reach the script caches of the servers that share its named segment.

use crate::script_cache::{self, Role};
use crate::settings::OPCACHE_ENABLE;
use crate::user_cache;
use crate::zend::{ZStr, request};
use hearth_core::cache::{Cache, Party};
use hearth_core::notices::Notice;

fn segment() -> Option<&'static Cache> {
    user_cache::cache().filter(|cache| cache.is_named())
}

/// A server's own calls concern its own scripts alone.
fn segment_of_command() -> Option<&'static Cache> {
    segment().filter(|_| request::sapi_name() == b"cli")
}

/// Whether there is a segment to post it in.
pub fn post_reset() -> bool {
    segment_of_command().inspect(|cache| cache.notices().post(Notice::EVERYTHING)).is_some()
}

/// Whether there is a segment to post it in, and such a file. A deleted file's script is dropped all the same.
pub fn post_invalidation(name: &ZStr) -> bool {
    segment_of_command().is_some_and(|cache| {
        let (exists, names) = script_cache::names_of(name);
        names.iter().for_each(|name| cache.notices().post(Notice::of_digest(cache.digest(name))));
        exists
    })
}

/// So that a command can tell whether its notices will be obeyed.
fn party() -> Party {
    match script_cache::role() {
        _ if request::is_command() => Party::Command,
        Role::LeftToOpcache if OPCACHE_ENABLE.peek() != 0 => Party::DeafServer,
        _ => Party::Server,
    }
}

/// A new script cache has nothing to drop.
pub fn start() {
    // A process that cannot say what it is counts as unknown.
    segment().inspect(|cache| _ = cache.announce(party()));
    if let (Some(cache), Some(space)) = (segment(), script_cache::space()) {
        space.mark_notices_read(cache.notices().posted());
    }
}

/// Acts on new notices, and says whether there were any. They count as read only afterwards, so no worker runs early.
#[inline]
pub fn catch_up() -> bool {
    let (Some(cache), Some(space)) = (segment(), script_cache::space()) else { return false };
    let (read, posted) = (space.notices_read(), cache.notices().posted());
    if read >= posted {
        return false;
    }
    let notices = cache.notices().read(read..posted);
    let is_named = |name: &[u8]| notices.binary_search(&Notice::of_digest(cache.digest(name))).is_ok();
    let is_done = match notices.first() {
        Some(&Notice::EVERYTHING) => script_cache::drop_all(),
        _ => script_cache::drop_named(is_named),
    };
    if is_done {
        space.mark_notices_read(posted);
    }
    is_done
}
