//! What Hearth has had to say about its configuration, kept for the health checks: a log is easily missed.

use super::Local;

/// A folder of files to preload can give a complaint for each.
const MOST: usize = 100;

/// About php.ini and the pool, and so true for as long as the worker lives.
static LASTING: Local<Vec<String>> = Local::inherited(Vec::new(), Vec::clone);
/// About the settings of the running request.
static PASSING: Local<Vec<String>> = Local::new(Vec::new());

fn add(lines: &mut Vec<String>, line: &str) {
    if lines.len() < MOST && !lines.iter().any(|other| other == line) {
        lines.push(line.to_owned());
    }
}

pub fn keep(line: &str) {
    LASTING.with(|lines| add(lines, line));
}

pub fn keep_for_request(line: &str) {
    PASSING.with(|lines| add(lines, line));
}

pub fn end_request() {
    PASSING.with(Vec::clear);
}

/// Oldest first, and each once.
pub fn all() -> Vec<String> {
    let mut lines = LASTING.with(|lines| lines.clone()).unwrap_or_default();
    PASSING.with(|passing| passing.iter().for_each(|line| add(&mut lines, line)));
    lines
}
