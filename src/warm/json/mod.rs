//! `json_decode()` of a text that this worker has decoded before, such as a manifest, a schema or a translation.
//!
//! The result depends on nothing but the arguments, so it is copied from a model and not parsed again. Its keys are then
//! the very strings that the scripts look them up by, which spares each of those lookups a comparison of bytes.
//!
//! Only a call that asks for arrays is served: an object would have to get the number that the parser gives it.

mod library;
mod model;

use super::engine::Shared;
use crate::zend::call::Handler;
use crate::zend::script::identity;
use crate::zend::{Call, Local, LocalCell, Zval, module, request, sys};
use library::{Found, Library, Question};

/// A worker starts again after this many requests, to make room and to pick up the strings of scripts that came later.
const LIFETIME: u64 = 512;

#[derive(Default)]
struct Worker {
    library: Library,
    shared: Shared,
    /// Its requests in this generation.
    requests: u64,
    reused: u64,
}

static WORKER: Local<Option<Worker>> = Local::new(None);
static IS_ACTIVE: LocalCell<bool> = LocalCell::new(false);
static ORIGINAL: LocalCell<Option<Handler>> = LocalCell::new(None);

/// For start-up. A handler that another extension has put there stays.
pub fn start() {
    let is_the_engines = |handler: Handler| identity::engine_addresses().contains(&(handler as usize));
    if !request::is_command() && module::handler_of("json_decode").is_some_and(is_the_engines) {
        ORIGINAL.set(module::replace_handler("json_decode", decode));
    }
}

/// Only here are models dropped: until a request has ended, it may hold their keys.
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

/// `None` for arguments that the engine would convert or refuse.
fn question(call: &Call) -> Option<Question<'_>> {
    (IS_ACTIVE.get() && call.optional(1)?.kind() == sys::IS_TRUE && call.optional(4).is_none()).then_some(())?;
    let number = |index| call.optional(index).map_or(Some(None), |number| number.as_int().map(Some));
    Some(Question { text: call.value(0).as_str()?.bytes(), depth: number(2)?, flags: number(3)? })
}

fn with_worker<T>(body: impl FnOnce(&mut Worker) -> T) -> Option<T> {
    WORKER.with(|worker| worker.as_mut().map(body))?
}

unsafe extern "C" fn decode(frame: *mut sys::zend_execute_data, result: *mut sys::zval) {
    // SAFETY: the engine calls a handler with its frame and a null result. A model lasts for the rest of the request, and
    // nothing is borrowed while the engine allocates.
    unsafe {
        let (call, original) = (Call::from_raw(frame), ORIGINAL.get().expect("it has been replaced"));
        let Some(question) = question(&call) else { return original(frame, result) };
        match with_worker(|worker| worker.library.find(question)) {
            Some(Found::Model(model)) => {
                // Any valid text leaves `json_last_error()` as this one would, which depends on the flags.
                let text = call.value(0).raw();
                let own = (*text).value.str_;
                (*text).value.str_ = sys::zend_one_char_string[usize::from(b'0')];
                original(frame, result);
                (*text).value.str_ = own;
                (*model).copy().move_to(result);
                with_worker(|worker| worker.reused += 1);
            }
            Some(Found::Repeated(hash)) => {
                original(frame, result);
                with_worker(|worker| worker.library.keep(hash, question, Zval::from_raw(result)));
            }
            Some(Found::Nothing) | None => original(frame, result),
        }
    }
}

pub fn figures() -> [(&'static str, u64); 2] {
    let [reused, bytes] = with_worker(|worker| [worker.reused, worker.library.bytes() as u64]).unwrap_or_default();
    [("json_reused", reused), ("json_bytes", bytes)]
}
