//! Keeping a request in the release that its set was made from, until the next set is complete.
//!
//! A set notes the symlinks to folders that its script has come through, as a route. For each it also notes the real
//! folder, and the one that the set before it had.

use super::set::{Set, list};
use crate::script_cache::file::{digest, real_path};
use crate::script_cache::{freshness, links};
use crate::zend::request;
use hearth_core::clock::unix_now;

/// Of the links that the script's own name does not have. Each can cost a request a system call.
const MOST_OTHER_LINKS: usize = 4;
/// For this long a request may still come in that the web server has sent to the release before.
const LATECOMER_SECONDS: u32 = 60;

struct Release<'s> {
    link: &'s [u8],
    target: &'s [u8],
    folder: &'s [u8],
    former: &'s [u8],
}

fn releases<'s>(route: &'s [u8], folders: &'s [u8]) -> impl Iterator<Item = Release<'s>> {
    links::steps(route).zip(links::steps(folders)).map(|((link, target), (folder, former))| Release {
        link,
        target,
        folder,
        former,
    })
}

/// The route and the folders of the set that this request is making, given those of the set before it.
pub(super) fn describe(script: &[u8], (earlier_route, earlier_folders): (&[u8], &[u8])) -> (Vec<u8>, Vec<u8>) {
    let with_folder = |(link, target): (&[u8], &[u8])| {
        let folder = links::with_destination(link, |to| to.file().map(<[u8]>::to_vec))??;
        links::as_path(&folder).is_dir().then(|| [link.to_vec(), target.to_vec(), folder])
    };
    let own = links::with_destination(script, |to| to.route.clone()).unwrap_or_default();
    let mut found: Vec<_> = links::steps(&own).filter_map(with_folder).collect();
    if found.is_empty() {
        found = links::steps(&links::read_so_far()).filter_map(with_folder).collect();
        found.sort_by_key(|[link, ..]| link.len());
        found.truncate(MOST_OTHER_LINKS);
    }
    let former = |link: &[u8], folder: &[u8]| {
        let earlier = releases(earlier_route, earlier_folders).find(|earlier| earlier.link == link)?;
        Some(if earlier.folder == folder { earlier.former } else { earlier.folder })
    };
    let folders = found.iter().flat_map(|[link, _, folder]| [folder, former(link, folder).unwrap_or_default()]);
    (list(found.iter().flat_map(|[link, target, _]| [link, target])), list(folders))
}

fn is_within(path: &[u8], folder: &[u8]) -> bool {
    !folder.is_empty() && path.strip_prefix(folder).is_some_and(|rest| rest.starts_with(b"/"))
}

/// For the start of a request. It returns a digest of a link's new target, if the request would have followed that.
///
/// A web server may resolve the link itself, and name the entry script in another release. That release's folder then
/// counts as a link to the set's.
pub fn enter(set: &Set) -> Option<u64> {
    links::adopt(set.route);
    let mut moved = None;
    for Release { link, target, folder, former } in releases(set.route, set.folders) {
        let has_entry_script = |folder: &[u8]| request::with_script_path(|path| is_within(path, folder));
        let is_elsewhere = !has_entry_script(link) && !has_entry_script(folder);
        let has_moved = (is_elsewhere || freshness::validates()) && links::read_link(link).as_deref() != Some(target);
        let live = has_moved.then(|| real_path(link)).flatten().filter(|live| live != folder);
        let former = Some(former).filter(|_| unix_now().saturating_sub(set.created) < LATECOMER_SECONDS);
        let is_named = |other: &&[u8]| is_elsewhere && has_entry_script(other) && !is_within(folder, other);
        if let Some(other) = live.as_deref().into_iter().chain(former).find(is_named) {
            links::adopt(&list([other, folder]));
        }
        moved = moved.or(live.filter(|live| freshness::validates() || has_entry_script(live)).map(digest));
    }
    moved
}
