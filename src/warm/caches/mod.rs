//! Run-time caches that outlast the request.
//!
//! The engine gives each function an empty cache in every request, and fills it by hash lookups, most of which then
//! serve once. Here a worker keeps a *record* for each shared class and function, with an image of its caches. When a
//! request declares it, the image is copied and the engine is pointed at the copy.
//!
//! An image has only what is true in any request. A slot that stands for a name, as in `Foo::bar()`, is a *patch*: it
//! is written once this request has declared both its function and the very class or function that it names.
//!
//! What is preloaded is declared in every request. Its records are *standing*: they are copied as the request begins, and
//! a slot that names it needs no patch.
//!
//! On a hit the engine takes it that the callee's cache exists. So a slot is kept only if its callee is in the record of
//! something that must have been declared by then, and a function never leaves a record.

mod memory;
mod packed;
mod slots;
mod study;

use super::engine::{self, Shared};
use crate::zend::{Local, sys};
use memory::Memory;

/// A worker that has learnt more than this starts again.
const MOST_BYTES: usize = 8 << 20;
/// Studying costs about as much as a page gains, so it is done after one request in this many at length.
const LONGEST_PAUSE: u64 = 256;

/// Every class gets a record, but a function only once it has run.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    Class,
    Function,
}

#[derive(Default)]
struct Worker {
    memory: Memory,
    shared: Shared,
    is_in_request: bool,
    /// Its requests in this generation, the one that is to be studied next, and the earliest that may be.
    requests: u64,
    next_study: u64,
    not_before: u64,
    /// The classes of this request that have no record.
    strangers: u32,
    studies: u64,
    /// How many functions it knew before its last study.
    known: usize,
    /// The caches that it has handed to the engine.
    installed: u64,
}

static WORKER: Local<Option<Worker>> = Local::new(None);

pub fn begin_request(shared: Shared) {
    WORKER.with(|worker| {
        let worker = worker.get_or_insert_default();
        if worker.shared.identity != shared.identity {
            // A first request patches the script cache, and may be the generation's only one.
            *worker = Worker {
                shared,
                not_before: 2,
                studies: worker.studies,
                installed: worker.installed,
                ..Worker::default()
            };
        }
        (worker.is_in_request, worker.strangers) = (true, 0);
        worker.requests += 1;
        worker.memory.begin_request();
        worker.memory.declare_standing(|name, cache| point(&mut worker.installed, name, cache));
        // SAFETY: each is a class of this request's set, with the slot of its name.
        worker.memory.names.iter().for_each(|&(name, class)| unsafe { *engine::cache_cell(name).cast() = class });
    });
}

pub fn end_request() {
    WORKER.with(|worker| {
        let Some(worker) = worker else { return };
        worker.is_in_request = false;
        if worker.memory.end_request() {
            if worker.memory.bytes() > MOST_BYTES {
                (worker.memory, worker.not_before) = (Memory::default(), worker.requests + LONGEST_PAUSE);
            }
            return_free_pages();
        }
    });
}

/// A study needs more memory than it leaves in use, and glibc would keep that in the worker.
fn return_free_pages() {
    #[cfg(target_env = "gnu")]
    // SAFETY: it has no precondition.
    unsafe {
        libc::malloc_trim(0);
    }
}

/// Gives the engine a cache of a record that has been declared.
#[inline]
fn point(installed: &mut u64, name: u32, cache: *mut usize) {
    // SAFETY: the record is of this generation, and its code is declared. The copy stays until the request ends.
    let cell = unsafe { &mut *engine::cache_cell(name) };
    if cell.is_null() {
        (*cell, *installed) = (cache, *installed + 1);
    }
}

/// The request has just declared the class or the function at this address.
#[inline]
pub fn declared(address: usize, kind: Kind) {
    WORKER.with(|worker| {
        let worker = worker.as_mut().filter(|worker| worker.is_in_request && worker.shared.contains(address))?;
        match worker.memory.declare(address, |name, cache| point(&mut worker.installed, name, cache)) {
            Some(lines) => lines.iter().flat_map(|run| run.lines()).for_each(|line| worker.shared.prefetch(line)),
            None => worker.strangers += u32::from(kind == Kind::Class),
        }
        Some(())
    });
}

/// Takes what this request's caches hold into the records, if that is due.
pub fn learn() {
    WORKER.with(|worker| {
        let worker = worker.as_mut().filter(|worker| worker.is_in_request)?;
        let is_due = worker.requests >= worker.next_study || worker.strangers > 0;
        // SAFETY: a plain read. After a fatal error a cache may be half made.
        (is_due && worker.requests >= worker.not_before && unsafe { !sys::cg!(unclean_shutdown) }).then_some(())?;
        // SAFETY: a request is running, in this generation.
        unsafe { study::study(&mut worker.memory, worker.shared) };
        worker.studies += 1;
        // This one's result counts only from the end of the request.
        let known = worker.memory.function_count();
        let last_was_in_vain = std::mem::replace(&mut worker.known, known) == known && known > 0;
        let pause = (worker.requests / 3).clamp(1, LONGEST_PAUSE);
        let wait = if last_was_in_vain { LONGEST_PAUSE.min(4 * pause) } else { pause };
        // Uneven, so that a cycle of pages is not always met at the same page.
        worker.next_study = worker.requests + wait + worker.studies % 4 % pause;
        worker.not_before = worker.requests + pause / 16;
        Some(())
    });
}

pub fn bytes() -> u64 {
    WORKER.with(|worker| worker.as_ref().map(|worker| worker.memory.bytes())).flatten().unwrap_or(0) as u64
}

pub fn figures() -> [(&'static str, u64); 4] {
    let of = |worker: &Worker| [worker.memory.function_count() as u64, worker.studies, worker.installed];
    let [functions, studies, installed] = WORKER.with(|worker| worker.as_ref().map(of)).flatten().unwrap_or_default();
    [("functions", functions), ("cache_bytes", bytes()), ("studies", studies), ("caches_reused", installed)]
}
