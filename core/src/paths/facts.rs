//! Walking a path as the kernel does, and noting the tally of every step.
//!
//! A tally is read after its directory is watched and before its entry is looked at, so a change is either seen or
//! counted later.

use super::tallies::{Tallies, Tally};
use crate::os::inotify::{self, Inotify};
use std::ffi::{CString, OsStr};
use std::io::ErrorKind;
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::path::{Path, PathBuf};

/// A longer way is left to the kernel. That also ends a loop of symlinks, well before the kernel's limit of 40.
const MOST_STEPS: u32 = 36;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Presence {
    Present,
    /// The last name is that of a symlink which leads nowhere.
    Dangling,
    Absent,
}

/// The tallies that something depends on, and their sum when it was found.
#[derive(Clone, Default)]
pub(super) struct Grounds {
    tallies: Vec<Tally>,
    sum: u32,
}

impl Grounds {
    fn add(&mut self, all: &Tallies, tally: Tally) {
        self.tallies.push(tally);
        self.sum = self.sum.wrapping_add(all.read(tally));
    }

    pub fn hold(&self, all: &Tallies) -> bool {
        self.tallies.iter().fold(0, |sum, &tally| all.read(tally).wrapping_add(sum)) == self.sum
    }

    pub fn bytes(&self) -> usize {
        self.tallies.capacity() * size_of::<Tally>()
    }
}

/// Where a walk has got to.
#[derive(Clone)]
enum Place {
    /// With its real path, and its watch once the walk needs that.
    Directory(PathBuf, Option<u32>),
    Elsewhere(Presence),
}

/// The last directory that was walked to. The next path mostly shares all or much of its way.
#[derive(Default)]
pub(super) struct Trail(Vec<Stop>);

/// Where one name of a path has led, and in how many steps from the root.
struct Stop {
    name: Vec<u8>,
    place: Place,
    grounds: Grounds,
    steps: u32,
}

pub(super) struct Walk<'w> {
    pub tallies: &'w Tallies,
    pub queue: &'w Inotify,
    pub now: u32,
}

fn text(path: &Path) -> Option<CString> {
    CString::new(path.as_os_str().as_bytes()).ok()
}

impl Walk<'_> {
    /// `None` if any step of this absolute path cannot be watched. The trail must be from the same lapse and mounts.
    pub fn to(&self, path: &[u8], Trail(trail): &mut Trail) -> Option<(Presence, Grounds)> {
        let names = || path.split(|&byte| byte == b'/');
        let is_good = |(stop, name): &(&Stop, &[u8])| stop.name == *name && stop.grounds.hold(self.tallies);
        trail.truncate(trail.iter().zip(names()).take_while(is_good).count());
        if trail.is_empty() {
            trail.push(Stop { name: Vec::new(), place: root()?, grounds: Grounds::default(), steps: 0 });
        }
        for name in names().skip(trail.len()) {
            let from = trail.last_mut()?;
            self.enter(&mut from.place, &mut from.grounds)?;
            let (mut grounds, mut steps) = (from.grounds.clone(), from.steps);
            let place = self.step(from.place.clone(), name, &mut grounds, &mut steps)?;
            trail.push(Stop { name: name.into(), place, grounds, steps });
        }
        let Stop { place, grounds, .. } = trail.last()?;
        Some((if let Place::Elsewhere(presence) = place { *presence } else { Presence::Present }, grounds.clone()))
    }

    /// Watches a directory that is about to be looked into.
    fn enter(&self, place: &mut Place, grounds: &mut Grounds) -> Option<()> {
        if let Place::Directory(path, watch @ None) = place {
            let number = self.tallies.watch(self.queue, &text(path)?, self.now)?;
            grounds.add(self.tallies, Tally::of(number, b""));
            *watch = Some(number);
        }
        Some(())
    }

    fn step(&self, mut from: Place, name: &[u8], grounds: &mut Grounds, steps: &mut u32) -> Option<Place> {
        *steps += 1;
        (*steps <= MOST_STEPS && name.is_ascii()).then_some(())?;
        self.enter(&mut from, grounds)?;
        let Place::Directory(directory, Some(watch)) = &from else { return Some(Place::Elsewhere(Presence::Absent)) };
        match name {
            b"" | b"." => return Some(from),
            // The walk has come down through every directory of a real path.
            b".." => return Some(Place::Directory(directory.parent().unwrap_or(directory).into(), None)),
            _ => grounds.add(self.tallies, Tally::of(*watch, name)),
        }
        let path = directory.join(OsStr::from_bytes(name));
        let kind = match path.symlink_metadata() {
            Ok(status) => status.file_type(),
            Err(cause) => return (cause.kind() == ErrorKind::NotFound).then_some(Place::Elsewhere(Presence::Absent)),
        };
        if kind.is_symlink() {
            return self.follow(from, &path.read_link().ok()?.into_os_string().into_vec(), grounds, steps);
        }
        // Anything can be a mount point.
        inotify::reports_everything(&text(&path)?).then_some(())?;
        Some(if kind.is_dir() { Place::Directory(path, None) } else { Place::Elsewhere(Presence::Present) })
    }

    fn follow(&self, from: Place, target: &[u8], grounds: &mut Grounds, steps: &mut u32) -> Option<Place> {
        let start = if target.starts_with(b"/") { root()? } else { from };
        let mut names = target.split(|&byte| byte == b'/');
        Some(match names.try_fold(start, |place, name| self.step(place, name, grounds, steps))? {
            Place::Elsewhere(Presence::Absent) => Place::Elsewhere(Presence::Dangling),
            place => place,
        })
    }
}

fn root() -> Option<Place> {
    inotify::reports_everything(c"/").then(|| Place::Directory("/".into(), None))
}
