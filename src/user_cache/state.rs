//! This worker's hold on the cache: its worker, its clock, and what happens to them at a fork or a request's end.

use crate::settings::{ENABLED, NAMESPACE, USE_REQUEST_TIME};
use crate::values::{self, Serializer};
use crate::zend::{Local, LocalCell, fork};
use hearth_core::cache::{Cache, Namespace, Stats, Will, Worker};
use hearth_core::clock::Clock;

pub(super) struct Time {
    clock: Clock,
    request_start: u32,
}

impl Time {
    #[inline(always)]
    pub fn now(&self) -> u32 {
        if USE_REQUEST_TIME.is_on() { self.request_start } else { self.clock.now() }
    }
}

struct State {
    cache: &'static Cache,
    time: Time,
    /// The request's namespace, and the name that it was found by.
    namespace: (Namespace, Vec<u8>),
    /// `None` until the first use, and for as long as every seat is taken.
    worker: Option<Worker<'static>>,
    /// The second in which every seat was last found taken.
    turned_away: u32,
    will: Will,
}

static STATE: Local<Option<State>> = Local::inherited(None, |first| Some(State::new(first.as_ref()?.cache)));
static SET_ASIDE: Local<Option<State>> = Local::new(None);
/// Threads share it.
const _: fn(&Cache) -> &dyn Sync = |cache| cache;
static CACHE: LocalCell<Option<&'static Cache>> = LocalCell::new(None);
pub(super) static SERIALIZER: LocalCell<Serializer> = LocalCell::new(Serializer::Php);

pub(super) fn open(cache: &'static Cache) {
    STATE.with(|current| *current = Some(State::new(cache)));
    CACHE.set(Some(cache));
}

pub(super) fn close() -> Option<&'static Cache> {
    switch(true);
    STATE.with(Option::take);
    CACHE.replace(None)
}

#[inline(always)]
pub fn cache() -> Option<&'static Cache> {
    CACHE.get()
}

#[inline(always)]
pub fn is_enabled() -> bool {
    cache().is_some()
}

impl State {
    fn new(cache: &'static Cache) -> Self {
        let clock = cache.clock();
        let time = Time { request_start: clock.now(), clock };
        Self { cache, time, namespace: Default::default(), worker: None, turned_away: 0, will: Will::default() }
    }

    #[cold]
    fn without_seat<T>(&mut self, body: impl FnOnce(&mut Worker<'static>, u32) -> T) -> T {
        let (second, now) = (self.time.clock.now(), self.time.now());
        if std::mem::replace(&mut self.turned_away, second) != second {
            self.worker = self.cache.join();
        }
        let mut guest = None;
        let worker = self.worker.as_mut().unwrap_or_else(|| guest.insert(self.cache.visit()));
        worker.enter(self.namespace.0);
        body(worker, now)
    }
}

/// Runs `body` with the cache time, unless the cache is disabled.
///
/// It must run no PHP code, must catch any bailout, and must not call the engine at all if its worker is a guest.
#[inline(always)]
pub fn with_worker<T>(body: impl FnOnce(&mut Worker<'static>, u32) -> T) -> Option<T> {
    STATE.with(
        #[inline(always)]
        |state| {
            let state = state.as_mut()?;
            let now = state.time.now();
            Some(match &mut state.worker {
                Some(worker) => body(worker, now),
                None => state.without_seat(body),
            })
        },
    )?
}

/// As [`with_worker`], on the keys of any namespace. `None` stands for the request's own.
pub(super) fn with_worker_in<T>(
    namespace: Option<Namespace>,
    body: impl FnOnce(&mut Worker<'static>, u32) -> T,
) -> Option<T> {
    let own = STATE.with(|state| Some(state.as_ref()?.namespace.0))??;
    with_worker(|worker, now| {
        worker.enter(namespace.unwrap_or(own));
        let result = body(worker, now);
        worker.enter(own);
        result
    })
}

/// As [`with_worker`], but only if this process has a seat already. It is for paths that have a slower twin.
#[inline(always)]
pub(super) fn with_resident<T>(body: impl FnOnce(&mut Worker<'static>, &Time) -> Option<T>) -> Option<T> {
    STATE.with(
        #[inline(always)]
        |state| {
            let state = state.as_mut()?;
            body(state.worker.as_mut()?, &state.time)
        },
    )?
}

/// The figures, after any upkeep that is due.
pub fn stats() -> Option<Stats> {
    with_worker(|worker, now| worker.catch_up(now));
    cache().map(Cache::stats)
}

pub fn to_unix(time: u32) -> i64 {
    STATE.with(|state| Some(state.as_ref()?.time.clock.to_unix(time))).flatten().unwrap_or(time.into())
}

fn with_state(body: impl FnOnce(&mut State)) {
    STATE.with(|state| state.as_mut().map(body));
}

pub fn begin_request() {
    if ENABLED.is_on() != is_enabled() {
        switch(ENABLED.is_on());
    }
    with_state(|state| state.time.request_start = state.time.clock.now());
    enter_namespace();
}

/// A pool, or one site of a web server, may do without the cache.
#[cold]
fn switch(is_on: bool) {
    let (from, to) = if is_on { (&SET_ASIDE, &STATE) } else { (&STATE, &SET_ASIDE) };
    leave();
    if let Some(state) = from.with(Option::take).flatten() {
        CACHE.set(is_on.then_some(state.cache));
        to.with(|place| *place = Some(state));
    }
}

fn enter_namespace() {
    let enter = |state: &mut State, name: &[u8]| {
        if state.namespace.1 != name {
            state.namespace = (state.cache.namespace(name)?, name.to_vec());
            state.worker.iter_mut().for_each(|worker| worker.enter(state.namespace.0));
        }
        Some(())
    };
    let entered = |name: &[u8]| STATE.with(|state| state.as_mut().map(|state| enter(state, name))).flatten();
    let entered = if NAMESPACE.is_on() { NAMESPACE.with_text(entered) } else { entered(b"") };
    if entered == Some(None) {
        switch(false);
        ENABLED.show_off_for_request(format!(
            "hearth.namespace={} is one more than the {} that a cache can hold. Its requests run without the user cache",
            NAMESPACE.spelled(),
            Namespace::MOST
        ));
    }
}

/// Ends the loans. The engine must have dropped every value by now.
pub fn end_request() {
    values::end_request();
    with_state(|state| {
        state.cache.end_request();
        if let Some(worker) = &mut state.worker {
            worker.end_request(state.time.clock.now());
        }
    });
}

/// Gives up the seat, so that a server's master does not hold one.
pub(super) fn leave() {
    with_state(|state| (state.worker, state.turned_away) = (None, 0));
}

pub fn before_fork() {
    values::lending::before_fork();
    with_state(|state| state.will = state.cache.before_fork(state.worker.as_ref()));
}

pub fn after_fork() {
    values::lending::after_fork();
    with_state(|state| {
        state.turned_away = 0;
        state.cache.after_fork(state.will, &mut state.worker).unwrap_or_else(|_| fork::abandon_child());
    });
}
