//! A file, as a rule an open one, that could be cached: which script stands for it, and compiling it.

use super::file::{self, Version, digest};
use super::state::{self, Request};
use super::{exclusions, links};
use crate::settings::*;
use crate::zend::ZStr;
use crate::zend::script::{FileHandle, LocalUnit, Optimization};
use hearth_core::clock::unix_now;
use hearth_core::code::{Count, Generation, Script};
use std::sync::atomic::Ordering::Relaxed;

/// What is done about a script whose file has changed.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum IfChanged {
    Serve,
    /// It is left to the other requests of its generation.
    PassOver,
    Invalidate,
}

#[derive(Clone, Copy)]
pub struct Candidate<'h> {
    pub handle: &'h FileHandle,
    pub path: &'h ZStr,
    pub version: Version,
    pub variant: u64,
}

impl<'h> Candidate<'h> {
    pub fn new(request: Request, handle: &'h FileHandle) -> Option<Self> {
        let path = handle.path()?;
        let version = Version::of(handle.source()?, path)?;
        // A member of a Phar goes by its text. Each request can mount a file of its own under any member's name, and
        // one that has opened the archive goes on reading it after it has been replaced.
        let text = if version.is_plain_file { 0 } else { digest(handle.read()?) };
        let candidate = Self { handle, path, version, variant: request.variant() ^ text };
        let is_eligible =
            !version.is_plain_file || (path.bytes().starts_with(b"/") && !path.bytes().ends_with(b".phar"));
        is_eligible.then_some(candidate)
    }

    /// Phar's own hook looks for a manifest in such a file, and may compile something else in its place.
    pub fn is_named_like_an_archive(self) -> bool {
        let mut names = self.handle.name().into_iter().chain([self.path]);
        self.version.is_plain_file && names.any(|name| links::name_has(name.bytes(), b".phar"))
    }

    pub fn may_be_archive(self) -> bool {
        self.is_named_like_an_archive()
            && std::fs::read(links::as_path(self.path.bytes())).map_or(true, |text| file::looks_like_an_archive(&text))
    }

    pub fn find<'s>(self, generation: Generation<'s>, if_changed: IfChanged) -> Option<&'s Script> {
        let found = generation.find(self.path.bytes(), self.variant)?;
        // The path may be a key of another file, from when it was a symlink.
        (generation.path_of(found.script) == self.path.bytes()).then_some(())?;
        if if_changed == IfChanged::Serve || !self.version.is_plain_file {
            return Some(found.script);
        } else if !self.version.matches(found.script, self.path) {
            if if_changed == IfChanged::Invalidate {
                found.script.invalidate();
            }
            return None;
        }
        found.key.checked.store(unix_now(), Relaxed);
        Some(found.script)
    }

    pub fn is_excluded(self) -> bool {
        let is_excluded = exclusions::excludes(self.path.bytes(), self.version.size);
        if is_excluded {
            state::count(Count::Excluded);
        }
        is_excluded
    }

    /// It may still be being written.
    pub fn is_too_new(self) -> bool {
        let protection = FILE_UPDATE_PROTECTION.number();
        protection > 0 && self.version.description.modified > i64::from(unix_now()) - protection
    }

    pub fn compile(self) -> Option<LocalUnit> {
        let optimization = Optimization { level: OPTIMIZATION_LEVEL.number(), debug_level: OPT_DEBUG_LEVEL.number() };
        LocalUnit::compile(self.handle, self.path, optimization)
    }
}
