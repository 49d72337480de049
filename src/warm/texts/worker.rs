//! This worker's library, and when it is in use.

use super::library::{Found, Kept, Library, Question};
use super::model::Maker;
use crate::warm::engine::Shared;
use crate::zend::{Local, LocalCell};

/// A worker starts again after this many requests, to make room and to pick up the strings of scripts that came later.
const LIFETIME: u64 = 512;

#[derive(Default)]
struct Worker {
    library: Library,
    shared: Shared,
    /// Its requests in this generation.
    requests: u64,
    models_reused: u64,
    code_reused: u64,
}

static WORKER: Local<Option<Worker>> = Local::new(None);
static IS_ACTIVE: LocalCell<bool> = LocalCell::new(false);

/// Only here is anything dropped: until a request has ended, it may hold the keys of models.
pub fn begin_request(shared: Shared) {
    WORKER.with(|worker| {
        let worker = worker.get_or_insert_default();
        if worker.shared.identity != shared.identity {
            (worker.shared, worker.requests) = (shared, 0);
        }
        if worker.requests.is_multiple_of(LIFETIME) {
            worker.library = Library::default();
        }
        worker.requests += 1;
        // A first request has yet to compile the scripts whose strings are wanted.
        IS_ACTIVE.set(worker.requests > 1);
    });
}

pub fn end_request() {
    IS_ACTIVE.set(false);
}

#[inline]
pub fn is_active() -> bool {
    IS_ACTIVE.get()
}

fn with<T>(body: impl FnOnce(&mut Worker) -> T) -> Option<T> {
    WORKER.with(|worker| worker.as_mut().map(body))?
}

/// What it finds lasts for the request.
pub fn find(question: Question) -> Found {
    let find = |worker: &mut Worker| {
        let found = worker.library.find(question);
        worker.models_reused += u64::from(matches!(found, Found::Model(_)));
        worker.code_reused += u64::from(matches!(found, Found::Code(..)));
        found
    };
    with(find).unwrap_or(Found::Nothing)
}

/// See [`Library::keep`].
pub fn keep(hash: u64, question: Question, make: impl FnOnce(&mut Maker, usize) -> Option<Kept>) {
    with(|worker| worker.library.keep(hash, question, make));
}

pub fn bytes() -> u64 {
    with(|worker| worker.library.bytes()).unwrap_or(0) as u64
}

pub fn figures() -> [(&'static str, u64); 3] {
    let [models, code] = with(|worker| [worker.models_reused, worker.code_reused]).unwrap_or_default();
    [("json_reused", models), ("evals_reused", code), ("text_bytes", bytes())]
}
