//! This worker's hold on the script space: its seat, its request's generation, and whose scripts it may run.

use super::file::digest;
use super::log::{self, Level};
use crate::settings::*;
use crate::zend::script::{environment, slots};
use crate::zend::{Local, LocalCell, fork, ini, module};
use hearth_core::Bequest;
use hearth_core::clock::unix_now;
use hearth_core::code::{CodeSpace, Count, Generation, Lineage, Script, Tenant};
use std::os::unix::fs::MetadataExt;

#[derive(Clone, Copy)]
pub struct Request {
    pub generation: Generation<'static>,
    /// Whether it has reset the cache itself, after which it checks every file.
    pub has_reset: bool,
    /// A digest of its user and its settings, and one of that and its root.
    pub configuration: u64,
    pool: u64,
}

/// A preloaded set, with the key of its lineage. A request that has one runs in its generation.
#[derive(Clone, Copy)]
pub struct Held {
    pub generation: Generation<'static>,
    pub set: &'static Script,
    pub key: u64,
}

/// What the web server can change for a worker that has served requests already: its user, its number of functions,
/// and some settings.
type Who = (u32, u32, [i64; 5]);

struct Process {
    tenant: Option<Tenant<'static>>,
    bequest: Option<Bequest>,
    /// The modules at the end of start-up, and whether this process has been found to have no others.
    modules: u32,
    is_compatible: Option<bool>,
    /// With the two digests of a [`Request`].
    pool: Option<(Who, [u64; 2])>,
    generation: u64,
}

static STAYS_ON: LocalCell<bool> = LocalCell::new(false);
static SPACE: LocalCell<Option<&'static CodeSpace>> = LocalCell::new(None);
static REQUEST: LocalCell<Option<Request>> = LocalCell::new(None);
static HELD: LocalCell<Option<Held>> = LocalCell::new(None);
static PROCESS: Local<Option<Process>> = Local::inherited(None, |first| Some(Process::new(first.as_ref()?.modules)));

impl Process {
    fn new(modules: u32) -> Self {
        Self { tenant: None, bequest: None, modules, is_compatible: None, pool: None, generation: 0 }
    }

    /// `None` if it cannot use the cache, or no seat is free. A request then runs uncached.
    fn seat(&mut self) -> Option<&Tenant<'static>> {
        self.is_compatible.get_or_insert_with(|| is_compatible(self.modules)).then_some(())?;
        self.tenant = self.tenant.take().or_else(|| space()?.join());
        self.tenant.as_ref()
    }

    fn move_to(&mut self, generation: Generation) {
        if ![0, generation.number].contains(&std::mem::replace(&mut self.generation, generation.number)) {
            slots::forget();
        }
    }
}

pub(super) fn open(space: &'static CodeSpace) {
    PROCESS.with(|current| *current = Some(Process::new(module::count())));
    SPACE.set(Some(space));
}

pub(super) fn close() -> Option<&'static CodeSpace> {
    PROCESS.with(Option::take);
    SPACE.replace(None)
}

pub fn space() -> Option<&'static CodeSpace> {
    SPACE.get()
}

fn with_process<T>(body: impl FnOnce(&mut Process) -> Option<T>) -> Option<T> {
    PROCESS.with(|process| body(process.as_mut()?))?
}

/// `body` must not call the engine.
#[inline]
pub(super) fn with_tenant<T>(body: impl FnOnce(&Tenant<'static>) -> T) -> Option<T> {
    with_process(|process| process.tenant.as_ref().map(body))
}

#[inline]
pub(super) fn count(what: Count) {
    with_tenant(|tenant| tenant.count(what));
}

/// Runs `body`, which must not call the engine, on the generation that new requests get.
pub fn with_current<T>(body: impl FnOnce(Generation<'_>) -> T) -> Option<T> {
    with_tenant(|tenant| tenant.with_current(body))?
}

/// The same, for storing what a request has compiled. Not from an earlier preloaded set: the next may have that file.
pub(super) fn for_later_requests(store: impl FnOnce(Generation<'_>)) {
    with_current(|current| {
        held().is_none_or(|held| held.generation.identity() == current.identity()).then(|| store(current))
    });
}

/// The running request, if it has a generation. Code from that stays valid even if caching is switched off.
#[inline]
pub(super) fn request() -> Option<Request> {
    REQUEST.get()
}

/// The running request, if it is to use the cache.
#[inline]
pub(super) fn active() -> Option<Request> {
    request().filter(|_| is_on())
}

#[inline]
fn is_on() -> bool {
    OPCACHE_ENABLE.is_on() || STAYS_ON.get()
}

/// From now on `opcache.enable` cannot switch this process's cache off.
pub(super) fn keep_on() {
    STAYS_ON.set(true);
}

/// The running request, if its includes are Hearth's business. With caching off, preloaded code still needs its own
/// files and its own release.
#[inline]
pub(super) fn hooked() -> Option<Request> {
    request().filter(|_| is_on() || held().is_some())
}

/// The generation of the running request, if that is to use the cache.
pub fn generation() -> Option<Generation<'static>> {
    active().map(|request| request.generation)
}

pub fn is_active() -> bool {
    active().is_some()
}

pub(super) fn note_reset() {
    REQUEST.set(request().map(|request| Request { has_reset: true, ..request }));
}

/// Whether `dl()` has added functions, which the compiler would take to be there for every request.
pub fn has_loaded_a_module() -> bool {
    with_process(|process| Some(module::count() != process.modules)) != Some(false)
}

impl Request {
    /// What a script must have been compiled under to be served now.
    #[inline]
    pub fn variant(self) -> u64 {
        let encodings = if environment::converts_encodings() { encodings() } else { 0 };
        self.pool ^ environment::compiler_state() ^ encodings ^ u64::from(!OPTIMIZATION_LEVEL.is_on()) << 31
    }

    /// What is left of a variant in another process, where the pool has no meaning.
    pub fn without_pool(self, variant: u64) -> u64 {
        variant ^ self.pool
    }
}

#[cold]
fn encodings() -> u64 {
    let names = [
        c"zend.script_encoding",
        c"zend.detect_unicode",
        c"default_charset",
        c"internal_encoding",
        c"mbstring.internal_encoding",
    ];
    digest(names.map(|name| ini::with_value(name, |value| digest(value))))
}

/// What tells this process's root folder from others.
pub fn root() -> Option<(u64, u64)> {
    std::fs::metadata("/").ok().map(|root| (root.dev(), root.ino()))
}

/// Who this worker is and which functions it has, since the optimizer folds `function_exists()` and the like.
fn pool(who: Who) -> [u64; 2] {
    let disabled = [c"disable_functions", c"disable_classes"].map(|name| ini::with_value(name, |value| digest(value)));
    [digest((who, disabled)), digest((who, disabled, root()))]
}

/// For a process that serves no requests, and acts on the cache all the same.
pub fn take_seat() {
    with_process(|process| process.seat().map(drop));
}

/// Before a request begins: pins the lineage's set for it, and provides that code's slots.
pub fn hold(lineage: &Lineage) -> Option<Held> {
    HELD.set(with_process(|process| {
        let (generation, set) = process.seat()?.enter_set(lineage, unix_now())?;
        process.move_to(generation);
        slots::provide(generation.slots());
        Some(Held { generation, set, key: lineage.key() })
    }));
    held()
}

#[inline]
pub fn held() -> Option<Held> {
    HELD.get()
}

/// The pin then goes when the request ends, or when the next begins.
pub fn let_go() {
    HELD.set(None);
}

pub(super) fn enter() {
    REQUEST.set(with_process(|process| {
        let generation = held().map(|held| held.generation).or_else(|| process.seat()?.enter(unix_now()))?;
        process.move_to(generation);
        let settings = [&OPTIMIZATION_LEVEL, &SAVE_COMMENTS, &RECORD_WARNINGS, &USE_CWD, &WARM_START]
            .map(|setting| setting.number());
        let who = (environment::user(), environment::permanent_functions(), settings);
        let known = process.pool.filter(|&(known, _)| known == who && !VALIDATE_ROOT.is_on());
        let &mut (_, [configuration, pool]) = process.pool.insert(known.unwrap_or_else(|| (who, pool(who))));
        // A file that is preloaded must not be found as others have compiled it.
        Some(Request { generation, has_reset: false, configuration, pool: pool ^ held().map_or(0, |held| held.key) })
    }));
}

/// An extension that only this process has loaded moves its slots and strings away from everybody else's.
fn is_compatible(modules: u32) -> bool {
    let is_compatible = module::count() == modules && slots::are_untouched();
    if !is_compatible {
        log::write(
            Level::Error,
            "this pool loads an extension of its own, so its scripts are not cached. Load it in php.ini",
        );
    }
    is_compatible
}

pub(super) fn leave() {
    if REQUEST.replace(None).is_some() && held().is_none() {
        slots::end_request();
        with_tenant(|tenant| tenant.leave(unix_now()));
    }
}

/// Whether no other process sees this one's scripts.
pub(super) fn is_private() -> bool {
    space().is_some_and(|space| space.config.is_private)
}

pub fn before_fork() {
    with_process(|process| {
        process.bequest = process.tenant.as_ref().filter(|_| !is_private()).and_then(Tenant::bequeath);
        Some(())
    });
}

pub fn after_fork() {
    with_process(|process| {
        // A child with a copy of the space finds a seat in that.
        let own = process.tenant.as_ref().filter(|_| is_private()).and_then(Tenant::bequeath);
        match (process.tenant.take(), process.bequest.take().or(own)) {
            (Some(parent), Some(bequest)) => {
                process.tenant = Some(parent.inherit(bequest).unwrap_or_else(|| fork::abandon_child()))
            }
            (parent, _) => std::mem::forget(parent),
        }
        Some(())
    });
}
