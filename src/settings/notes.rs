//! Lines for PHP's error log about settings. A server logs each once, however many workers and requests meet it.
//!
//! Logged or not, each fails a health check for as long as it is true.

use crate::zend::{Local, LocalCell, bailout, complaints, error, ini, request};
use hearth_core::Said;
use std::sync::Arc;

/// Shared with the workers. A command needs none, since it has one request.
static SAID: Local<Option<Arc<Said>>> = Local::inherited(None, Option::clone);
static PENDING: Local<Vec<String>> = Local::new(Vec::new());
/// Whether a setting has been given for this request alone, so that a line may not be true of the next.
static IS_PASSING: LocalCell<bool> = LocalCell::new(false);

/// For start-up.
pub fn start() {
    SAID.with(|said| *said = request::is_server().then(Said::new).and_then(Result::ok).map(Arc::new));
}

/// From now until [`end_request`], lines are about this request.
pub fn concern_request() {
    IS_PASSING.set(true);
}

pub fn end_request() {
    IS_PASSING.set(false);
    complaints::end_request();
}

fn remember(line: &str) {
    if IS_PASSING.get() { complaints::keep_for_request(line) } else { complaints::keep(line) }
}

/// Keeps a line for [`flush`]: while a pool's settings are being applied, its `error_log` may be yet to come.
#[cold]
pub fn add(line: String) {
    remember(&line);
    PENDING.with(|pending| (!pending.contains(&line)).then(|| pending.push(line)));
}

/// For a line that would be noise in the output of every command.
pub fn add_for_server(line: String) {
    if request::is_server() { add(line) } else { remember(&line) }
}

pub fn flush() {
    bailout::holding(PENDING.with(std::mem::take).unwrap_or_default(), |lines| {
        for line in lines {
            // Pools with logs of their own each get the line.
            let is_new = |log: &[u8]| SAID.with(|said| said.as_ref().is_none_or(|said| said.is_new((log, &*line))));
            if ini::with_value(c"error_log", is_new) == Some(true) {
                error::log(format_args!("Hearth: {line}"));
            }
        }
    });
}
