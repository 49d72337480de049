//! `hearth.protect_values`: choosing the terms on which values are lent, and answering a write to one.

use super::state::with_resident;
use crate::settings::{PROTECT_VALUES, PROTECT_VALUES_STRICT};
use crate::values::lending;
use crate::zend::signals;
use hearth_core::cache::Cache;

/// Runs in the signal handler. Native code that was passed a value is running, so the worker is not borrowed.
fn on_write(address: usize) -> bool {
    let among_loans = || with_resident(|worker, _| Some(lending::absorb_write(address, || worker.loans())));
    PROTECT_VALUES.number() != PROTECT_VALUES_STRICT
        && among_loans().unwrap_or_else(|| lending::absorb_write(address, std::iter::empty))
}

pub fn start(cache: &'static Cache) {
    if lending::start(cache, on_write, PROTECT_VALUES.is_on()) {
        signals::follow(lending::rearm);
    }
}
