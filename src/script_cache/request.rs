//! The start and the end of a request.

use super::{cached, include, open, state, view};
use crate::warm;

pub fn begin_request() {
    state::enter();
    if let Some(request) = state::active() {
        let addresses = request.generation.addresses();
        warm::begin_request(warm::Shared {
            number: request.generation.number,
            start: addresses.start,
            len: addresses.len(),
        });
    }
}

/// For when the request's classes are still there.
pub fn wind_down() {
    if !state::has_loaded_a_module() {
        warm::learn();
    }
}

/// The engine must have dropped every function, class and string by now.
pub fn end_request() {
    warm::end_request();
    include::end_request();
    cached::forget_previous();
    open::forget_home();
    view::forget_all();
    state::leave();
}
