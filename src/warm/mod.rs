//! What the engine would work out again in every request, carried over from the last.
//!
//! - `caches` keeps the run-time caches of shared functions.
//! - `autoload` declares a class without running the autoloader.
//! - `builtins` saves an unqualified call of a built-in function its two lookups.
//! - `calls` has a function's code fetched from memory all at once.
//! - `texts` copies what `json_decode()` or `eval()` has made of the same text before.
//! - `files` knows which paths exist, for as long as the kernel reports no change on their way.
//! - `heap` keeps the memory that every request uses in huge pages.
//!
//! Nothing here changes what a program can observe. Whatever is kept is either true in every request of a generation,
//! or is put to use only at the moment that this request makes it true.

mod autoload;
mod builtins;
mod caches;
mod calls;
mod engine;
mod files;
mod heap;
mod preloaded;
mod texts;

use crate::script_cache::{self, preload::set};
use crate::settings::WARM_START;
use crate::zend::{LocalCell, ZStr, sys};
use engine::Shared;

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
    if script_cache::space().is_some() && !engine::is_observed() {
        autoload::start();
        builtins::start();
        calls::start();
        texts::start();
        files::start();
        heap::start();
        engine::observe_declarations(class_declared, function_declared);
        IS_INSTALLED.set(true);
    }
}

/// For when the script cache has begun the request.
pub fn begin_request() {
    let generation = script_cache::generation().filter(|_| WARM_START.is_on());
    let is_possible = IS_INSTALLED.get() && !engine::calls_are_hooked();
    STATE.set(generation.map_or(State::Off, |_| if is_possible { State::On } else { State::Observed }));
    script_cache::prepare_instructions_with((STATE.get() == State::On).then_some(prepare_instructions));
    if let (Some(held), Some(set)) = (script_cache::held(), set::current()) {
        preloaded::hide_built_ins(held.generation.number, set);
    }
    if let Some(generation) = generation.filter(|_| is_possible) {
        let addresses = generation.addresses();
        let identity = (generation.identity(), script_cache::held().map(|held| held.key));
        let shared = Shared { identity, start: addresses.start, len: addresses.len() };
        caches::begin_request(shared);
        autoload::begin_request(shared);
        texts::begin_request(shared);
        files::begin_request();
    }
}

/// # Safety
/// They must be a function's complete instructions, whose literals are in place.
unsafe fn prepare_instructions(instructions: &mut [sys::zend_op], name: Option<&ZStr>) {
    // SAFETY: the caller's promise.
    unsafe {
        instructions.iter_mut().for_each(|instruction| builtins::prepare_instruction(instruction));
        calls::prepare_instructions(instructions, name);
    }
}

/// For when the request's classes and caches are still there.
pub fn wind_down() {
    // SPL is about to drop its autoloaders, and other extensions may run PHP code after that.
    autoload::stop();
    if !script_cache::has_loaded_a_module() {
        caches::learn();
    }
}

pub fn end_request() {
    if STATE.replace(State::Off) == State::On {
        heap::end_request(|| caches::bytes() + autoload::bytes() + texts::bytes() + files::bytes());
    }
    autoload::stop();
    caches::end_request();
    builtins::end_request();
    texts::end_request();
    files::end_request();
}

/// For a child that has just been forked.
pub fn after_fork() {
    files::disown();
}

pub fn state() -> State {
    STATE.get()
}

/// This worker's figures, by name.
pub fn figures() -> impl Iterator<Item = (&'static str, u64)> {
    caches::figures()
        .into_iter()
        .chain(autoload::figures())
        .chain(texts::figures())
        .chain(files::figures())
        .chain(calls::figures())
}
