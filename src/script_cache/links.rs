//! The file system as this request sees it: each symlink is read once, and then leads there until the request ends.
//!
//! That keeps a request within one release, whichever names it uses and whenever the `current` link moves. A *route*
//! lists the symlinks between a name and its file, each as its path and its target with a NUL after both. A name that
//! another request has resolved may be used by this one if the route holds here.

use crate::zend::script::{environment, original};
use crate::zend::{Local, LocalCell, OwnedStr, ZStr, bailout};
use rustc_hash::{FxBuildHasher, FxHashMap, FxHashSet};
use std::ffi::OsStr;
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::path::Path;

/// As the kernel allows.
const MOST_SYMLINKS: usize = 40;
const MOST_REMEMBERED: usize = 4096;

struct Links {
    /// By real path.
    targets: FxHashMap<Vec<u8>, Vec<u8>>,
    directories: FxHashSet<Vec<u8>>,
    /// What this process has read before, in any request.
    earlier: FxHashMap<Vec<u8>, Vec<u8>>,
    /// A link that PHP's realpath cache may have wrong.
    moved: Option<Vec<u8>>,
}

static LINKS: Local<Links> = Local::new(Links {
    targets: FxHashMap::with_hasher(FxBuildHasher),
    directories: FxHashSet::with_hasher(FxBuildHasher),
    earlier: FxHashMap::with_hasher(FxBuildHasher),
    moved: None,
});
/// The route that was last found to hold. Most names of a request share one.
static HELD: LocalCell<&'static [u8]> = LocalCell::new(&[]);

/// Where a name leads.
#[derive(Default)]
pub struct Destination {
    /// `None` if nothing is there.
    pub path: Option<Vec<u8>>,
    /// What was left of the name at a file, with its leading slash. The path then ends at that file.
    pub rest: Vec<u8>,
    /// What the path is, unless it is a directory.
    pub status: Option<libc::stat>,
    /// The last path that was tried.
    pub tried: Vec<u8>,
    pub route: Vec<u8>,
}

impl Destination {
    pub fn file(&self) -> Option<&[u8]> {
        self.path.as_deref().filter(|_| self.rest.is_empty())
    }

    pub fn file_and_status(&self) -> Option<(OwnedStr, Option<libc::stat>)> {
        Some((OwnedStr::new(self.file()?), self.status))
    }
}

pub fn as_path(bytes: &[u8]) -> &Path {
    Path::new(OsStr::from_bytes(bytes))
}

pub fn read_link(path: &[u8]) -> Option<Vec<u8>> {
    as_path(path).read_link().ok().map(|target| target.into_os_string().into_vec())
}

pub fn steps(route: &[u8]) -> impl Iterator<Item = (&[u8], &[u8])> {
    let mut parts = route.split(|&byte| byte == 0);
    std::iter::from_fn(move || parts.next().zip(parts.next()))
}

/// Names are short, so this is cheaper than setting up a substring search.
#[inline]
pub fn name_has(name: &[u8], part: &[u8]) -> bool {
    memchr::memchr_iter(part[0], name).any(|at| name[at..].starts_with(part))
}

pub fn is_url(name: &[u8]) -> bool {
    name_has(name, b"://")
}

impl Links {
    /// `None` if it is no symlink.
    fn target(&mut self, link: &[u8]) -> Option<&[u8]> {
        if !self.targets.contains_key(link) {
            let target = read_link(link)?;
            if self.earlier.get(link) != Some(&target) {
                if self.earlier.len() >= MOST_REMEMBERED {
                    self.earlier.clear();
                }
                self.earlier.insert(link.to_vec(), target.clone());
                if environment::is_in_realpath_cache(link) {
                    self.moved = Some(link.to_vec());
                }
            }
            self.targets.insert(link.to_vec(), target);
        }
        self.targets.get(link).map(Vec::as_slice)
    }

    /// Follows an absolute name, and adds to the route. `false` if nothing is there.
    fn walk(&mut self, name: &[u8], to: &mut Destination) -> bool {
        let (mut path, mut name, mut at, mut symlinks) = (Vec::new(), name.to_vec(), 0, 0);
        while at < name.len() {
            let end = memchr::memchr(b'/', &name[at..]).map_or(name.len(), |len| at + len);
            let (part, parent) = (&name[at..end], path.len());
            at = end + 1;
            match part {
                b"" | b"." => continue,
                b".." => path.truncate(memchr::memrchr(b'/', &path).unwrap_or(0)),
                _ => [b"/", part].into_iter().for_each(|bytes| path.extend_from_slice(bytes)),
            }
            if part == b".." || self.directories.contains(&path) {
                continue;
            }
            let status = (!self.targets.contains_key(&path)).then(|| environment::lstat(&path)).flatten();
            match status.map(|status| status.st_mode & libc::S_IFMT) {
                Some(libc::S_IFDIR) => _ = self.directories.insert(path.clone()),
                Some(kind) if kind != libc::S_IFLNK => {
                    (to.rest, to.status) = (name[end..].to_vec(), status);
                    break;
                }
                _ => {
                    symlinks += 1;
                    let Some(target) = self.target(&path).filter(|_| symlinks <= MOST_SYMLINKS) else {
                        to.tried = [&path, &name[end..]].concat();
                        return false;
                    };
                    if steps(&to.route).all(|(link, _)| link != path) {
                        to.route.extend([&path, &b"\0"[..], target, b"\0"].concat());
                    }
                    path.truncate(if target.starts_with(b"/") { 0 } else { parent });
                    (name, at) = ([target, &name[end..]].concat(), 0);
                }
            }
        }
        to.path = Some(if path.is_empty() { b"/".to_vec() } else { path });
        true
    }

    fn search(&mut self, candidates: &[Vec<u8>]) -> Destination {
        let mut to = Destination::default();
        for candidate in candidates {
            if self.walk(candidate, &mut to) && (to.rest.is_empty() || candidates.len() == 1) {
                return to;
            }
            (to.path, to.rest, to.status) = (None, Vec::new(), None);
        }
        // A release that has been deleted cannot be kept to.
        let is_gone = |&(link, target): &(&[u8], &[u8])| {
            read_link(link).as_deref() != Some(target) && !as_path(link).with_file_name(as_path(target)).exists()
        };
        let Some(gone) = steps(&to.route).find(is_gone).map(|(link, _)| link.to_vec()) else { return to };
        self.forget(|link| link == gone);
        self.search(candidates)
    }

    fn forget(&mut self, is_meant: impl Fn(&[u8]) -> bool) {
        self.targets.retain(|link, _| !is_meant(link));
        self.directories.clear();
        HELD.set(&[]);
    }
}

/// Brings PHP's realpath cache along, so that `realpath()` agrees with the includes.
fn with_links<T>(body: impl FnOnce(&mut Links) -> T) -> Option<T> {
    let (result, moved) = LINKS.with(|links| (body(links), links.moved.take()))?;
    if let Some(link) = moved {
        environment::clear_realpath_cache();
        if let Err(bailout) = bailout::catch(|| OwnedStr::new(&link).spend(original::resolve).map(OwnedStr::release)) {
            drop((result, link));
            bailout.resume();
        }
    }
    Some(result)
}

/// Where an include looks for `name`, in order. `None` if a stream wrapper has a say in that.
fn candidates(name: &[u8]) -> Option<Vec<Vec<u8>>> {
    let name = name.strip_prefix(b"file://").filter(|path| path.starts_with(b"/")).unwrap_or(name);
    if name.is_empty() || name.contains(&0) || is_url(name) || environment::files_are_wrapped() {
        return None;
    } else if name.starts_with(b"/") {
        return Some(vec![name.to_vec()]);
    }
    environment::with_search_path(|[directory, include_path, script]| {
        let within = |folder: &[u8]| match folder {
            [] | [b'/', ..] => [folder, b"/", name].concat(),
            _ => [directory, b"/", folder, b"/", name].concat(),
        };
        if is_url(include_path) || is_url(script) {
            None
        } else if name.starts_with(b"./") || name.starts_with(b"../") || include_path.is_empty() {
            Some(vec![within(directory)])
        } else {
            let listed = include_path.strip_suffix(b":").unwrap_or(include_path).split(|&byte| byte == b':');
            Some(listed.chain(Some(script).filter(|script| !script.is_empty())).map(within).collect())
        }
    })?
}

/// Lends where an include of `name` leads. `None` leaves the name to the engine.
pub fn with_destination<T>(name: &[u8], body: impl FnOnce(&Destination) -> T) -> Option<T> {
    let candidates = candidates(name)?;
    let destination = with_links(move |links| links.search(&candidates))?;
    Some(bailout::holding(destination, |destination| body(destination)))
}

/// The real path that an include of `name` leads to.
pub fn resolve(name: &ZStr) -> Option<OwnedStr> {
    locate(name).map(|(path, _)| path)
}

/// The same, with the file's status if the way there has told it.
pub fn locate(name: &ZStr) -> Option<(OwnedStr, Option<libc::stat>)> {
    with_destination(name.bytes(), |to| to.file_and_status()).unwrap_or_else(|| Some((original::resolve(name)?, None)))
}

/// Whether each link of a route leads there for this request. The route must last as long as the request.
#[inline]
pub fn holds(route: &'static [u8]) -> bool {
    route.is_empty() || std::ptr::eq(route, HELD.get()) || check(route)
}

#[inline(never)]
fn check(route: &'static [u8]) -> bool {
    let holds = route == HELD.get()
        || with_links(|links| steps(route).all(|(link, target)| links.target(link) == Some(target))) == Some(true);
    if holds {
        HELD.set(route);
    }
    holds
}

/// Takes a route's word for the links that this request has not read yet.
pub fn adopt(route: &[u8]) {
    let adopt = |links: &mut Links| {
        steps(route)
            .for_each(|(link, target)| _ = links.targets.entry(link.to_vec()).or_insert_with(|| target.to_vec()))
    };
    LINKS.with(adopt);
}

/// Whether a route's links lead there at this moment.
pub fn is_live(route: &[u8]) -> bool {
    steps(route).all(|(link, target)| read_link(link).as_deref() == Some(target))
}

/// Every link that this request has read, as a route.
pub fn read_so_far() -> Vec<u8> {
    let route = |links: &mut Links| {
        links.targets.iter().flat_map(|(link, target)| [link, &b"\0"[..], target, b"\0"].concat()).collect()
    };
    LINKS.with(route).unwrap_or_default()
}

pub fn has_links() -> bool {
    LINKS.with(|links| !links.targets.is_empty()) == Some(true)
}

/// For when this request has changed what `name` is. Any link with the same last part is read again.
pub fn forget_named(name: &[u8]) {
    LINKS.with(|links| links.forget(|link| as_path(link).file_name() == as_path(name).file_name()));
}

pub fn forget_all() {
    LINKS.with(|links| links.forget(|_| true));
}
