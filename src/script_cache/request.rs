//! The start and the end of a request.

use super::{cached, file_cache, include, links, open, state};

pub fn begin_request() {
    state::enter();
}

/// The engine must have dropped every function, class and string by now.
pub fn end_request() {
    include::end_request();
    cached::forget_previous();
    open::forget_home();
    links::forget_all();
    file_cache::end_request();
    state::leave();
}
