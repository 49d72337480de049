//! A miss: compiling a file, and copying it into the space unless something speaks against that.

use super::cached::Cached;
use super::copy::{self, Failure};
use super::file::{self, Version, digest};
use super::log::{self, Level};
use super::state::{self, Request};
use super::{exclusions, freshness, include, lookup};
use crate::settings::*;
use crate::zend::script::{CompileOptions, FileHandle, LocalUnit, OpArray, Unit, Warnings, hooks};
use crate::zend::{ZStr, bailout};
use hearth_core::clock::unix_now;
use hearth_core::code::{Claim, Count, Description, Full, Generation, NewScript, Script};

/// A script that does not fit while this much is free is passed over, and smaller ones are still taken.
const USEFUL_ROOM: usize = 256 << 10;

/// An open file that could be cached.
#[derive(Clone, Copy)]
pub struct Candidate<'h> {
    handle: &'h FileHandle,
    path: &'h ZStr,
    version: Version,
    variant: u64,
}

impl<'h> Candidate<'h> {
    pub fn new(request: Request, handle: &'h FileHandle) -> Option<Self> {
        let path = handle.path()?;
        let version = Version::of(handle.source()?, path)?;
        // Phar's own hook reads such a file's manifest, and may compile another file in its place.
        let may_be_archive = |name: &ZStr| name.bytes().windows(5).any(|part| part == b".phar");
        let is_eligible = !version.is_plain_file
            || (path.bytes().starts_with(b"/") && !may_be_archive(path) && !handle.name().is_some_and(may_be_archive));
        is_eligible.then_some(Self { handle, path, version, variant: request.variant() })
    }

    /// Its script in `generation`. One that is out of date is invalidated, if the file may be checked.
    pub fn find<'s>(self, generation: Generation<'s>, validate: bool) -> Option<&'s Script> {
        let (key, script) = generation.find(self.path.bytes(), self.variant)?;
        // The path may be a key of another file, from when it was a symlink.
        (generation.path_of(script) == self.path.bytes()).then_some(())?;
        if validate && !self.version.matches(script, self.path) {
            script.invalidate();
            return None;
        }
        if validate {
            key.checked.store(unix_now(), std::sync::atomic::Ordering::Relaxed);
        }
        Some(script)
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
        let protection = FILE_UPDATE_PROTECTION.or(&APC_FILE_UPDATE_PROTECTION).number();
        protection > 0 && self.version.description.modified > i64::from(unix_now()) - protection
    }

    pub fn compile(self) -> Option<LocalUnit> {
        let options = CompileOptions {
            optimization_level: state::optimization_level(),
            debug_level: OPT_DEBUG_LEVEL.number(),
            record_warnings: RECORD_WARNINGS.is_on(),
        };
        LocalUnit::compile(self.handle, self.path, &options)
    }

    /// Stores it in the current generation, unless that has it. It does not call the engine.
    pub fn store_for_later(self, unit: &Unit) {
        state::with_current(|current| {
            if self.find(current, true).is_none() {
                self.store(current, unit);
            }
        });
    }

    /// It does not call the engine.
    fn store<'s>(self, generation: Generation<'s>, unit: &Unit) -> Option<&'s Script> {
        let (path, version, now) = (self.path.bytes(), self.version, unix_now());
        let source = self.handle.text().filter(|_| version.is_settling && version.is_plain_file).map_or(0, digest);
        let md5 = self.handle.text().filter(|_| FILE_MD5.is_on()).map_or(0, crate::zend::string::md5);
        let description = Description { md5, ..version.description };
        let new =
            |code| NewScript { path, variant: self.variant, code, stamp: version.stamp, description, source, now };

        let mut writer = generation.fullness().is_none().then(|| generation.writer())??;
        if let Some(theirs) = self.find(generation, true) {
            return Some(theirs);
        }
        let warnings = if RECORD_WARNINGS.is_on() { unit.warnings } else { Warnings::NONE };
        let copied = copy::unit(&mut writer, &Unit { warnings, ..*unit }, SAVE_COMMENTS.is_on());
        let result = copied.and_then(|copy| Ok((writer.publish(new(Some(copy.code)))?, copy.strings_are_full)));
        writer.roll_back();
        let is_hopeless = match result {
            Err(Failure::Full(full)) => full == Full::Memory && generation.free_bytes() >= USEFUL_ROOM,
            Err(Failure::Unsupported(_)) => true,
            Ok(_) => false,
        };
        if is_hopeless {
            // A record without code, so that it is not tried again until it changes.
            _ = writer.publish(new(None));
        }
        drop(writer);

        let (shown, level) =
            (path.escape_ascii(), if REPORT_AUTOFILTER.is_on() { Level::Error } else { Level::Warning });
        match result {
            Ok((script, strings_are_full)) => {
                log::write(Level::Info, format_args!("cached {shown}"));
                if strings_are_full {
                    generation.make_room(Full::Strings, now);
                }
                // An invalidation between the open and now found nothing to invalidate.
                if version.is_plain_file && !file::is_unchanged(script, self.path) {
                    script.invalidate();
                }
                return Some(script);
            }
            Err(Failure::Unsupported(what)) => {
                log::write(level, format_args!("{shown} runs uncached: it has {what}"));
            }
            Err(Failure::Full(full)) if is_hopeless => {
                if !generation.make_room(full, now) {
                    log::write(
                        level,
                        format_args!("{shown} runs uncached: it does not fit. Raise opcache.memory_consumption"),
                    );
                }
            }
            Err(Failure::Full(full)) => report_full(generation, full),
        }
        None
    }
}

pub fn report_full(generation: Generation, full: Full) {
    let is_news = generation.mark_full(full);
    if !generation.make_room(full, unix_now()) && is_news {
        let setting = if full == Full::Keys { MAX_ACCELERATED_FILES.name() } else { MEMORY_CONSUMPTION.name() };
        log::write(
            Level::Error,
            format_args!("the script cache is full of code in use, so further scripts run uncached. Raise {setting}"),
        );
    }
}

/// Whether the current generation would take a script, after replacing it if it is full and that is worthwhile.
fn has_room() -> bool {
    state::with_current(|current| current.fullness().is_none_or(|full| current.make_room(full, unix_now())))
        == Some(true)
}

/// `None` leaves the file to other workers, who are not waited for.
fn claim(candidate: Candidate) -> Option<Claim> {
    let dice = || digest((std::process::id(), std::time::Instant::now())) % 100;
    match SLAM_DEFENSE.number() {
        percent @ 2.. if dice() < percent as u64 => None,
        _ if !WRITE_LOCK.is_on() => Some(Claim::default()),
        _ => state::with_tenant(|tenant| tenant.claim(candidate.path.bytes(), candidate.variant))?,
    }
}

/// Compiles a file that no name led to.
#[inline(never)]
pub fn compile(request: Request, handle: &FileHandle) -> Option<OpArray> {
    handle.name().filter(|_| !handle.is_open()).inspect(|name| freshness::forget_moved_symlinks(name));
    handle.open().then_some(())?;
    let Some(candidate) = Candidate::new(request, handle).filter(|candidate| !candidate.is_excluded()) else {
        return hooks::compile_uncached(handle);
    };
    let remember_name = |script| handle.name().inspect(|name| lookup::remember_name(request, name, script));
    // A name that APC's rules leave uncanonicalized is checked even when others are not.
    let is_relative = handle.name().is_some_and(|name| !name.bytes().starts_with(b"/"));
    let validate = freshness::validates() || !request.generation.is_current() || (is_relative && !CANONICALIZE.is_on());
    let known = candidate.find(request.generation, validate);
    if let Some(cached) =
        known.and_then(|script| Cached::new(request, script)).filter(|&cached| lookup::is_sound(cached))
    {
        remember_name(cached.script);
        return Some(include::serve(request, cached));
    }
    state::count(Count::Misses);

    let has_own_room = request.generation.fullness().is_none();
    let is_wanted = match known.filter(|script| script.is_valid()) {
        Some(_) => false,
        None => !candidate.is_too_new() && (has_own_room || has_room()),
    };
    let Some(claim) = is_wanted.then(|| claim(candidate)).flatten() else { return hooks::compile_uncached(handle) };
    let compiled = bailout::catch(|| {
        let unit = candidate.compile()?;
        let script = candidate.store(request.generation, &unit);
        if !request.generation.is_current() {
            candidate.store_for_later(&unit);
        }
        Some((unit, script))
    });
    state::with_tenant(|tenant| tenant.release(claim));

    let (unit, script) = compiled.unwrap_or_else(|bailout| bailout.resume())?;
    unit.raise_delayed();
    Some(match script.and_then(|script| Cached::new(request, script)) {
        Some(cached) => {
            unit.destroy();
            remember_name(cached.script);
            cached.load(request, false, DUPS_FIX.is_on())
        }
        None => unit.load(DUPS_FIX.is_on()),
    })
}
