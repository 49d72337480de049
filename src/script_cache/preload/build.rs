//! Making a set, in the process that runs the preload script.
//!
//! Each file is compiled and copied as any other, but for this process alone, and the engine's hooks share the classes
//! that it links. At the end the rest is copied, such as enums and what `eval()` has declared, and each file is reduced
//! to what remains of it. Nobody else sees any of that before the set is published.

use super::release;
use super::set::{self, Set};
use crate::script_cache::cached::Cached;
use crate::script_cache::candidate::Candidate;
use crate::script_cache::copy::{self, Failure};
use crate::script_cache::state::{self, Request};
use crate::script_cache::store;
use crate::settings::*;
use crate::zend::call::check_exception;
use crate::zend::script::{FileHandle, OpArray, Unit, preload, slots};
use crate::zend::{Local, OwnedStr, error};
use hearth_core::clock::unix_now;
use hearth_core::code::{Description, Full, Generation, Lineage, NewScript, Script, Writer};
use std::ptr::NonNull;

/// The name under which OPcache lists its set.
const NAME: &[u8] = b"$PRELOAD$";
/// The write lock is given up on after a fifth of a second, which is too soon for a whole release.
const TRIES: usize = 25;

struct Build {
    lineage: &'static Lineage,
    /// The route and the folders of the set that serves meanwhile.
    earlier: (Vec<u8>, Vec<u8>),
    files: Vec<&'static Script>,
}

static BUILD: Local<Option<Build>> = Local::new(None);

/// Before its request begins: makes this process the one that builds the lineage's next set.
pub fn prepare(lineage: &'static Lineage) {
    let earlier = state::hold(lineage).and_then(|_| set::current());
    let earlier = earlier.map(|set| (set.route.to_vec(), set.folders.to_vec())).unwrap_or_default();
    state::let_go();
    BUILD.with(|build| *build = Some(Build { lineage, earlier, files: Vec::new() }));
}

#[inline]
pub fn is_under_way() -> bool {
    BUILD.with(|build| build.is_some()) == Some(true)
}

/// When that request has begun.
pub fn begin(lineage: &Lineage) -> Result<(), String> {
    let request = state::active().ok_or("the script cache has no seat for it. Raise hearth.max_workers")?;
    // An application's bootstrap may switch it off, with its requests in mind.
    state::keep_on();
    lineage.begin(request.generation.identity(), unix_now());
    // The compiler gives a preloaded class per-request pointers of its own.
    slots::make_way(request.generation.most_slots());
    Ok(())
}

/// Runs `body`, which must not call the engine, under the write lock. A failure is explained.
fn write<T>(
    generation: Generation<'static>,
    body: impl FnOnce(&mut Writer<'static>) -> Result<T, Failure>,
) -> Result<T, String> {
    let writer = (0..TRIES).find_map(|_| generation.writer());
    let result = body(&mut writer.ok_or("a process that is stopped holds the script cache's lock")?);
    result.map_err(|failure| match failure {
        Failure::Unsupported(what) => format!("it has {what}"),
        Failure::Full(full) => {
            generation.make_room(full, unix_now());
            format!("it does not fit. Raise {}", store::setting_for(full))
        }
    })
}

fn with_build<T>(body: impl FnOnce(&mut Build) -> T) -> T {
    BUILD.with(|build| build.as_mut().map(body)).flatten().expect("a build is under way")
}

/// `None` after an error that has been thrown.
fn add(request: Request, candidate: Candidate) -> Option<Cached> {
    let unit = candidate.compile()?;
    if check_exception().is_err() {
        unit.destroy();
        return None;
    }
    let (path, version) = (candidate.path.bytes(), candidate.version);
    let stored = with_build(|build| {
        let script = write(request.generation, |writer| {
            let code = Some(copy::unit(writer, &unit, SAVE_COMMENTS.is_on())?.code);
            let (variant, stamp, description) =
                (set::variant_of(build.lineage.key()), version.stamp, version.description);
            Ok(writer.publish(NewScript { path, variant, code, stamp, description, source: 0, now: unix_now() })?)
        });
        script.inspect(|&script| build.files.push(script))
    });
    match stored {
        Ok(script) => {
            unit.destroy();
            Cached::new(request, script)
        }
        Err(cause) => error::fatal_plainly(format_args!("Hearth cannot preload {}: {cause}", path.escape_ascii())),
    }
}

fn candidate(request: Request, handle: &FileHandle) -> Option<Candidate<'_>> {
    Candidate::new(request, handle).filter(|candidate| !candidate.may_be_archive())
}

/// An include of an open file. What no file stands for is copied at the end, as `eval()`'s is.
pub fn include(request: Request, handle: &FileHandle) -> Option<OpArray> {
    match candidate(request, handle) {
        Some(candidate) => Some(add(request, candidate)?.load(request)),
        None => handle.compile_plainly(),
    }
}

/// `opcache_compile_file()` of an open file: its functions are declared now, and its classes at the end.
pub fn compile(request: Request, handle: &FileHandle) -> bool {
    let cached = candidate(request, handle).and_then(|file| preload::without_execution(|| add(request, file)));
    cached.inspect(|cached| cached.unit().load_without_running()).is_some()
}

fn place(writer: &mut Writer, bytes: &[u8]) -> Result<&'static [u8], Full> {
    let start = writer.allocate(bytes.len())?.as_ptr();
    // SAFETY: the room is new, has that size, and lasts as long as the set.
    unsafe {
        start.copy_from_nonoverlapping(bytes.as_ptr(), bytes.len());
        Ok(std::slice::from_raw_parts(start, bytes.len()))
    }
}

/// When the script has run: completes the set, and gives it to the lineage's later requests.
pub fn finish(script: &[u8], headers: &[Vec<u8>]) -> Result<(), String> {
    let generation = state::active().expect("a build is under way").generation;
    if state::has_loaded_a_module() {
        return Err("it has called dl()".into());
    }
    preload::link_waiting_classes();
    let mut declarations = preload::declarations();
    declarations.script.filename = OwnedStr::new(NAME).into_raw();
    let Build { lineage, earlier, files } = BUILD.with(Option::take).flatten().expect("a build is under way");
    let (route, folders) = release::describe(script, (&earlier.0, &earlier.1));
    let paths = || files.iter().map(|file| generation.path_of(file));
    let mut seen = rustc_hash::FxHashSet::default();
    let scripts = set::list(paths().filter(|&path| seen.insert(path)));

    write(generation, |writer| {
        let room = writer.allocate(size_of::<Set>())?.cast::<Set>();
        let copy = copy::unit(writer, &declarations, SAVE_COMMENTS.is_on())?.code.cast::<Unit>();
        let unit_of = |file: &Script| file.code().map(NonNull::cast::<Unit>);
        // SAFETY: each is a unit that this process has copied and loaded, and the writer has made them writable.
        unsafe {
            copy.as_ref().drop_declarations_made();
            files.iter().filter_map(|file| unit_of(file)).for_each(|mut unit| unit.as_mut().reduce_to_remainder());
            room.write(Set {
                declarations: copy.read(),
                size: writer.pending() + files.iter().map(|file| file.size()).sum::<usize>(),
                created: unix_now(),
                source: place(writer, paths().next().unwrap_or(script))?,
                scripts: place(writer, &scripts)?,
                route: place(writer, &route)?,
                folders: place(writer, &folders)?,
                headers: place(writer, &set::list(headers))?,
            });
        }
        let (variant, code, description) = (set::variant_of(lineage.key()), Some(room.cast()), Description::default());
        let set = writer.publish(NewScript {
            path: NAME,
            variant,
            code,
            stamp: 0,
            description,
            source: 0,
            now: unix_now(),
        })?;
        files.iter().chain([&set]).for_each(|script| script.keep());
        writer.publish_set(lineage, set);
        Ok(())
    })
}
