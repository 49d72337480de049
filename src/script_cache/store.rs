//! A miss: compiling a file or reading it from the file cache, and copying it into the space unless something speaks
//! against that.

use super::cached::{self, Cached};
use super::candidate::{Candidate, IfChanged};
use super::copy::{self, Failure};
use super::file::{self, digest};
use super::log::{self, Level};
use super::state::{self, Request};
use super::{file_cache, freshness, lookup};
use crate::settings::*;
use crate::zend::call::check_exception;
use crate::zend::script::{FileHandle, HaltConstant, OpArray, Unit, Warnings};
use crate::zend::{bailout, request};
use hearth_core::clock::unix_now;
use hearth_core::code::{Claim, Count, Description, Full, Generation, NewScript, Script, Writer};
use std::sync::atomic::Ordering::Relaxed;

/// A script that does not fit while this much is free is passed over, and smaller ones are still taken.
const USEFUL_ROOM: usize = 256 << 10;

/// What the file cache has given.
enum Restored {
    Shared(&'static Script),
    Own(&'static Unit),
}

/// What the settings keep of a unit.
fn as_stored(unit: &Unit) -> Unit {
    Unit { warnings: if RECORD_WARNINGS.is_on() { unit.warnings } else { Warnings::NONE }, ..*unit }
}

/// Whether code from the file cache can do without what pays only over many requests.
fn is_for_one_request() -> bool {
    request::is_command() && !CONSISTENCY_CHECKS.is_on()
}

impl Candidate<'_> {
    /// Stores it in the current generation, unless that has it. It does not call the engine.
    pub fn store_for_later(self, unit: &Unit) {
        state::for_later_requests(|current| _ = self.store(current, unit));
    }

    /// Writes it to the file cache, if there is one. It does not call the engine.
    pub fn save(self, request: Request, unit: &Unit) {
        file_cache::save(request, self, &as_stored(unit));
    }

    /// Whether the file cache has it. If so, the current generation gets it.
    pub fn restore_for_later(self, request: Request) -> bool {
        file_cache::with_code(request, self, |code, _| {
            state::for_later_requests(|current| _ = self.restore(current, code));
            Some(())
        })
        .inspect(|()| state::count(Count::Restored))
        .is_some()
    }

    /// It does not call the engine.
    fn store<'s>(self, generation: Generation<'s>, unit: &Unit) -> Option<&'s Script> {
        self.publish(generation, |writer| Some(copy::unit(writer, &as_stored(unit), SAVE_COMMENTS.is_on())))
    }

    /// `code` must be what the file cache has lent for it.
    fn restore<'s>(self, generation: Generation<'s>, code: &[u8]) -> Option<&'s Script> {
        let restore = if is_for_one_request() { copy::copy_and_settle } else { copy::restore };
        // SAFETY: the file cache vouches for what it lends.
        self.publish(generation, |writer| Some(unsafe { restore(writer, code) }))
    }

    /// Reads it from the file cache into the request's generation. Its file must not be open.
    pub fn restore_unopened(self, request: Request) -> Option<&'static Script> {
        if !is_for_one_request() {
            return file_cache::with_code(request, self, |code, _| self.restore(request.generation, code));
        }
        // Only a command reads the disk under the write lock: no server's worker can be waiting for that one.
        self.publish(request.generation, |writer| {
            // SAFETY: the file cache vouches for what it has read.
            file_cache::read_into(request, self, writer).map(|code| unsafe { copy::settle(writer, code) })
        })
    }

    /// `write` returns `None` if it has no code after all.
    fn publish<'s>(
        self,
        generation: Generation<'s>,
        write: impl FnOnce(&mut Writer) -> Option<Result<copy::Copy, Failure>>,
    ) -> Option<&'s Script> {
        let (path, version, now) = (self.path.bytes(), self.version, unix_now());
        let source = self.handle.text().filter(|_| version.is_settling && version.is_plain_file).map_or(0, digest);
        let md5 = self.handle.text().filter(|_| FILE_MD5.is_on()).map_or(0, crate::zend::string::md5);
        let description = Description { md5, ..version.description };
        let new =
            |code| NewScript { path, variant: self.variant, code, stamp: version.stamp, description, source, now };

        let mut writer = generation.fullness().is_none().then(|| generation.writer())??;
        if let Some(theirs) = self.find(generation, IfChanged::Invalidate) {
            return Some(theirs);
        }
        let copied = write(&mut writer)?;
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
                if version.is_plain_file && !state::is_private() && !file::is_unchanged(script, self.path) {
                    script.invalidate();
                } else if !version.is_plain_file {
                    // The members of the archive that this one has replaced.
                    let others = generation.find_all(path);
                    others.filter(|other| other.stamp.load(Relaxed) != version.stamp).for_each(Script::invalidate);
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

/// The setting to raise.
pub fn setting_for(full: Full) -> &'static str {
    if full == Full::Keys { MAX_ACCELERATED_FILES.name() } else { MEMORY_CONSUMPTION.name() }
}

pub fn report_full(generation: Generation, full: Full) {
    let is_news = generation.mark_full(full);
    if !generation.make_room(full, unix_now()) && is_news {
        let setting = setting_for(full);
        log::write(
            Level::Error,
            format_args!("the script cache is full of code in use, so further scripts run uncached. Raise {setting}"),
        );
    }
}

/// Whether the request's generation takes more code. If not, it is replaced for later requests if that is worthwhile.
pub fn has_room(request: Request) -> bool {
    request.generation.fullness().inspect(|&full| _ = request.generation.make_room(full, unix_now())).is_none()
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

/// Compiles an open file that no name led to, unless its path leads to a script.
pub fn compile(request: Request, handle: &FileHandle) -> Option<OpArray> {
    let is_eligible = |candidate: &Candidate| !candidate.is_excluded() && !HaltConstant(candidate.path).is_defined();
    let Some(usual) = Candidate::new(request, handle).filter(is_eligible) else {
        return handle.compile_plainly();
    };
    // A name that APC's rules leave uncanonicalized is checked even when others are not.
    let is_relative = handle.name().is_some_and(|name| !name.bytes().starts_with(b"/"));
    let mut if_changed = match freshness::validates() || (is_relative && !CANONICALIZE.is_on()) {
        true => IfChanged::Invalidate,
        false if request.has_reset => IfChanged::PassOver,
        false => IfChanged::Serve,
    };
    for variant in cached::alternatives(usual.variant) {
        let candidate = Candidate { variant, ..usual };
        let known = candidate.find(request.generation, if_changed);
        let is_missing = known.is_none_or(|script| script.code().is_none());
        let script = match (is_missing.then(|| restore(request, candidate, known.is_none())).flatten(), known) {
            (Some(Restored::Shared(script)), _) | (None, Some(script)) => script,
            (Some(Restored::Own(unit)), _) if unit.fits(DUPS_FIX.is_on()) => {
                state::count(Count::Misses);
                return Some(unit.load(DUPS_FIX.is_on()));
            }
            (Some(Restored::Own(_)), _) => continue,
            (None, None) => return miss(request, candidate, variant == usual.variant),
        };
        match Cached::new(request, script) {
            Some(cached) if !lookup::is_sound(cached) => return miss(request, candidate, variant == usual.variant),
            Some(cached) if cached.halts_the_compiler() && candidate.is_named_like_an_archive() => break,
            Some(cached) if cached.fits() => {
                handle
                    .name()
                    .filter(|_| variant == usual.variant)
                    .inspect(|name| lookup::remember_name(request, name, script));
                return Some(cached.serve(request));
            }
            Some(_) => if_changed = IfChanged::Invalidate,
            None => break,
        }
    }
    state::count(Count::Misses);
    handle.compile_plainly()
}

/// Reads a file's unit from the file cache: into the generation if that `may_take` it and can, or else for this request.
fn restore(request: Request, candidate: Candidate, may_take: bool) -> Option<Restored> {
    (!candidate.is_too_new()).then_some(())?;
    let restored = file_cache::with_code(request, candidate, |code, digest| {
        let is_wanted = may_take && !request.has_reset && has_room(request);
        let shared = is_wanted.then(|| candidate.restore(request.generation, code)).flatten();
        shared.map(Restored::Shared).or_else(|| file_cache::keep(code, digest).map(Restored::Own))
    });
    restored.inspect(|_| state::count(Count::Restored))
}

fn miss(request: Request, candidate: Candidate, is_usual: bool) -> Option<OpArray> {
    state::count(Count::Misses);
    let has_own_room = has_room(request);
    let is_wanted = (has_own_room || !request.generation.is_current() || file_cache::is_saving(request))
        && !candidate.is_too_new()
        && !state::has_loaded_a_module()
        && !candidate.may_be_archive();
    let Some(claim) = is_wanted.then(|| claim(candidate)).flatten() else { return candidate.handle.compile_plainly() };
    let compiled = bailout::catch(|| {
        let unit = candidate.compile()?;
        if check_exception().is_err() {
            return Some((unit, None));
        }
        // What a request sees after its own reset is not for the others of its generation.
        let script = (!request.has_reset).then(|| candidate.store(request.generation, &unit)).flatten();
        if !request.generation.is_current() {
            candidate.store_for_later(&unit);
        }
        candidate.save(request, &unit);
        Some((unit, script))
    });
    state::with_tenant(|tenant| tenant.release(claim));

    let (unit, script) = compiled.unwrap_or_else(|bailout| bailout.resume())?;
    let cached = script.and_then(|script| Cached::new(request, script));
    if let (Some(cached), Some(name), true) = (cached, candidate.handle.name(), is_usual) {
        lookup::remember_name(request, name, cached.script);
    }
    // Another worker may have stored its own unit first.
    match cached.filter(|cached| cached.fits() && (unit.warnings.count == 0 || RECORD_WARNINGS.is_on())) {
        Some(cached) => {
            unit.destroy();
            Some(cached.load(request))
        }
        None => Some(unit.load(DUPS_FIX.is_on())),
    }
}
