//! Texts that PHP would parse again in every request: those of `json_decode()` and of `eval()`.
//!
//! What is kept of a text is found by all of its bytes, and by everything else that the result depends on.

mod eval;
mod json;
mod library;
mod model;
mod worker;

use crate::zend::request;
pub use worker::{begin_request, bytes, end_request, figures};

/// For start-up.
pub fn start() {
    if !request::is_command() {
        json::start();
        eval::start();
    }
}
