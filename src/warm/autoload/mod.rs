//! Autoloading a class without running the autoloader, where the result is provably the same.
//!
//! After an autoloader has loaded a class, [`trace`] follows its bytecode for that name, on the side. If all that it
//! does is read some values and include one file, which only declares the class (and perhaps loads others), the worker keeps a *recipe*: those
//! values as *guards*, the script, and the classes that it was linked against. A later request whose guards hold gets
//! the class, and the ancestors that it lacks, put straight into the engine's tables.
//!
//! That happens only if the whole load, with its ancestors, would run no other PHP code and raise nothing. So nobody can
//! miss the frames. Everything is checked before anything is changed, and otherwise the autoloaders run as ever.

mod book;
mod chain;
mod effects;
mod guard;
mod pure;
mod recipe;
mod text;
mod trace;
mod value;

use super::engine::{Class, Shared};
use crate::zend::{Local, LocalCell, ZStr, bailout, sys};
use book::Book;
use chain::Chain;

type Autoload = unsafe extern "C" fn(*mut sys::zend_string, *mut sys::zend_string) -> Class;

#[derive(Default)]
struct Worker {
    book: Book,
    shared: Shared,
    /// The request's autoloaders, once they have been looked at.
    chain: Option<Chain>,
    /// Its requests in this generation.
    requests: u64,
    replayed: u64,
    left_to_php: u64,
}

static WORKER: Local<Option<Worker>> = Local::new(None);
static ORIGINAL: LocalCell<Option<Autoload>> = LocalCell::new(None);
static IS_ACTIVE: LocalCell<bool> = LocalCell::new(false);

/// For start-up.
pub fn start() {
    if chain::is_spl_in_charge() && chain::watch() {
        // SAFETY: no request has begun, and the library is never unloaded.
        ORIGINAL.set(unsafe { std::ptr::replace(&raw mut sys::zend_autoload, Some(autoload)) });
    }
}

pub fn begin_request(shared: Shared) {
    WORKER.with(|worker| {
        let worker = worker.get_or_insert_default();
        if worker.shared.identity != shared.identity || worker.book.is_full() {
            (worker.book, worker.shared, worker.requests) = (Book::default(), shared, 0);
        }
        (worker.chain, worker.requests) = (None, worker.requests + 1);
        // A first request fills the script cache, and may be the generation's only one.
        IS_ACTIVE.set(worker.requests > 1);
    });
}

/// Until the next request.
pub fn stop() {
    IS_ACTIVE.set(false);
}

/// Runs `body`, which must run no PHP code, on the worker and its autoloaders.
#[inline]
fn with_chain<T>(body: impl FnOnce(&mut Book, &Chain, Shared) -> Option<T>) -> Option<T> {
    let result = WORKER.with(|worker| {
        let worker = worker.as_mut().filter(|_| IS_ACTIVE.get())?;
        Some(bailout::catch(|| {
            if chain::take_change() || worker.chain.is_none() {
                worker.chain = None;
                Chain::read(worker.shared, &mut worker.chain);
            }
            body(&mut worker.book, worker.chain.as_ref()?, worker.shared)
        }))
    });
    result??.unwrap_or_else(|bailout| bailout.resume())
}

unsafe extern "C" fn autoload(name: *mut sys::zend_string, key: *mut sys::zend_string) -> Class {
    // SAFETY: the engine passes the class's name and that in lowercase, and the earlier hook is called as it would have.
    unsafe {
        let (original, text) =
            (|| ORIGINAL.get().map_or(std::ptr::null_mut(), |original| original(name, key)), ZStr::from_raw(name));
        let hash = ZStr::from_raw(key).hash();
        match with_chain(|book, chain, _| Some(book.replay(chain, text, hash))) {
            None => original(),
            Some(Ok((class, count))) => {
                WORKER.with(|worker| worker.as_mut().map(|worker| worker.replayed += count as u64));
                class
            }
            Some(Err(is_worth_learning)) => {
                let class = original();
                WORKER.with(|worker| worker.as_mut().map(|worker| worker.left_to_php += 1));
                if is_worth_learning && !class.is_null() {
                    with_chain(|book, chain, shared| book.learn(chain, shared, text, hash, class));
                }
                class
            }
        }
    }
}

pub fn bytes() -> u64 {
    WORKER.with(|worker| worker.as_ref().map(|worker| worker.book.bytes())).flatten().unwrap_or(0) as u64
}

pub fn figures() -> [(&'static str, u64); 3] {
    let of = |worker: &Worker| [worker.replayed, worker.left_to_php];
    let [replayed, left] = WORKER.with(|worker| worker.as_ref().map(of)).flatten().unwrap_or_default();
    [("autoloads_replayed", replayed), ("autoloads_run", left), ("autoload_bytes", bytes())]
}
