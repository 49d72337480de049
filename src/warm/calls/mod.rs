//! Asking for a function's code all at once, as it is called.
//!
//! A page runs far more code than the processor's caches hold, so a function mostly has to come from memory, and the
//! engine would wait for each line in turn. The calls that `sites` picks get one of the `handlers`, which prefetch and
//! then go on to the engine's. They change nothing that PHP can see.

mod handlers;
mod sites;

use crate::zend::{LocalCell, ZStr, request, sys, threads};

static IS_WANTED: LocalCell<bool> = LocalCell::new(false);
static PREPARED: LocalCell<u64> = LocalCell::new(0);

/// For start-up. A command has only just read its code, and threads would fight over the list of recent callees.
pub fn start() {
    IS_WANTED.set(!request::is_command() && !threads::ARE_POSSIBLE && handlers::start());
}

/// # Safety
/// They must be the complete instructions of the function with that name, whose literals are in place.
pub unsafe fn prepare_instructions(instructions: &mut [sys::zend_op], name: Option<&ZStr>) {
    if IS_WANTED.get() {
        // SAFETY: the caller's promise.
        let cold = unsafe { sites::cold_calls(instructions, name) };
        let prepared = cold.into_iter().filter_map(|index| handlers::give(&mut instructions[index])).count();
        PREPARED.set(PREPARED.get() + prepared as u64);
    }
}

pub fn figures() -> [(&'static str, u64); 1] {
    [("calls_prepared", PREPARED.get())]
}
