//! What the engine would work out again in every request, carried over from the last.
//!
//! - `caches` keeps the run-time caches of shared functions.
//! - `builtins` saves an unqualified call of a built-in function its two lookups.
//!
//! Nothing here changes what a program can observe. Whatever is kept is either true in every request of a generation,
//! or is put to use only at the moment that this request makes it true.

mod builtins;
mod caches;
mod engine;

pub use builtins::prepare_instruction;
pub use engine::Shared;

use crate::settings::WARM_START;
use crate::zend::{LocalCell, ZStr, sys};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum State {
    /// By the setting, or because scripts are not cached.
    Off,
    /// Another extension watches or replaces calls, and may count on what is skipped.
    Observed,
    On,
}

static STATE: LocalCell<State> = LocalCell::new(State::Off);
static IS_INSTALLED: LocalCell<bool> = LocalCell::new(false);

/// For the end of start-up.
pub fn start() {
    unsafe extern "C" fn class_declared(class: *mut sys::zend_class_entry, _: *mut sys::zend_string) {
        caches::declared(class.addr(), caches::Kind::Class);
    }
    unsafe extern "C" fn function_declared(function: *mut sys::zend_op_array, key: *mut sys::zend_string) {
        // SAFETY: the engine passes a live string.
        builtins::declared(unsafe { ZStr::from_raw(key) });
        caches::declared(function.addr(), caches::Kind::Function);
    }
    if !engine::is_observed() {
        builtins::start();
        engine::observe_declarations(class_declared, function_declared);
        IS_INSTALLED.set(true);
    }
}

/// Whether code that is compiled or run now is to be warm.
#[inline]
pub fn is_wanted() -> bool {
    WARM_START.is_on() && IS_INSTALLED.get() && !engine::calls_are_hooked()
}

pub fn begin_request(shared: Shared) {
    STATE.set(match is_wanted() {
        true => State::On,
        false if WARM_START.is_on() => State::Observed,
        false => State::Off,
    });
    if STATE.get() == State::On {
        caches::begin_request(shared);
    }
}

/// For when the request's classes and caches are still there.
pub fn learn() {
    caches::learn();
}

pub fn end_request() {
    STATE.set(State::Off);
    caches::end_request();
    builtins::end_request();
}

pub fn state() -> State {
    STATE.get()
}

/// This worker's figures, by name.
pub fn figures() -> impl Iterator<Item = (&'static str, u64)> {
    caches::figures().into_iter()
}
