//! Where a worker's state lies in a thread-safe PHP: in a box of the thread's own, which is made at its first use.
//!
//! Each static gets a number, and each thread has a table of its boxes by those numbers. The engine's module globals
//! would not do: they begin after the library is opened, and end before the engine has let go of cached code.

use parking_lot::Mutex;
use std::cell::{Cell, RefCell, UnsafeCell};
use std::mem::{ManuallyDrop, forget};
use std::ptr;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

const MOST_PLACES: usize = 2048;

pub struct Place<T> {
    /// 0, whose cell in the table stays null, until some thread has used it.
    number: AtomicUsize,
    declared: ManuallyDrop<T>,
    heir: Option<fn(&T) -> T>,
}

// SAFETY: `declared` is a constant, which is only ever copied. Each thread uses its own copy.
unsafe impl<T> Sync for Place<T> {}

struct Own<T> {
    busy: Cell<bool>,
    value: UnsafeCell<T>,
    heir: Option<fn(&T) -> T>,
}

trait Value {
    /// What another thread begins with, unless that is the declared value.
    fn heir(&self) -> Option<Box<dyn Value>>;
}

impl<T: 'static> Value for Own<T> {
    fn heir(&self) -> Option<Box<dyn Value>> {
        assert!(!self.busy.get(), "start-up's state is not in use when it is handed on");
        // SAFETY: it is not lent.
        let value = self.heir?(unsafe { &*self.value.get() });
        Some(Box::new(Self { busy: Cell::new(false), value: UnsafeCell::new(value), heir: self.heir }))
    }
}

/// What the threads of a process share.
struct Process {
    /// For each number that has been given out, what start-up has left.
    origins: Vec<Option<Box<dyn Value>>>,
    /// The threads that have state.
    workers: usize,
}

// SAFETY: an origin is only passed to its heir, under the lock, and that shares only what is `Sync`.
unsafe impl Send for Process {}

static PROCESS: Mutex<Process> = Mutex::new(Process { origins: Vec::new(), workers: 0 });

type Boxes = Vec<(usize, *mut dyn Value)>;

thread_local! {
    // Neither has a destructor, so both can be used while the thread ends.
    static TABLE: [Cell<*mut ()>; MOST_PLACES] = const { [const { Cell::new(ptr::null_mut()) }; MOST_PLACES] };
    static BOXES: ManuallyDrop<RefCell<Boxes>> = const { ManuallyDrop::new(RefCell::new(Vec::new())) };
    static FAREWELL: Farewell = const { Farewell(Cell::new(true)) };
}

/// For a thread that ends without telling the engine. It holds whether to discard the state.
struct Farewell(Cell<bool>);

impl Drop for Farewell {
    fn drop(&mut self) {
        if self.0.get() {
            discard();
        }
    }
}

impl<T: 'static> Place<T> {
    pub const fn new(value: T, heir: Option<fn(&T) -> T>) -> Self {
        Self { number: AtomicUsize::new(0), declared: ManuallyDrop::new(value), heir }
    }

    #[inline(always)]
    pub fn get(&self) -> (&Cell<bool>, *mut T) {
        let known = TABLE.with(|table| table[self.number.load(Relaxed) % MOST_PLACES].get());
        // SAFETY: the cell of this number holds this thread's box of this type, which lasts until `discard`.
        let own = unsafe { &*if known.is_null() { self.make() } else { known }.cast::<Own<T>>() };
        (&own.busy, own.value.get())
    }

    #[cold]
    #[inline(never)]
    fn make(&self) -> *mut () {
        // SAFETY: a static's value is a constant, and so can be copied any number of times.
        let declared = || UnsafeCell::new(unsafe { ptr::read(&*self.declared) });
        let afresh = || Box::new(Own { busy: Cell::new(false), value: declared(), heir: self.heir }) as Box<dyn Value>;
        adopt(&self.number, &afresh)
    }
}

fn adopt(number: &AtomicUsize, afresh: &dyn Fn() -> Box<dyn Value>) -> *mut () {
    _ = FAREWELL.try_with(|_| {});
    let mut process = PROCESS.lock();
    if number.load(Relaxed) == 0 {
        let next = process.origins.len().max(1);
        assert!(next < MOST_PLACES, "too many locals");
        process.origins.resize_with(next + 1, || None);
        number.store(next, Relaxed);
    }
    let number = number.load(Relaxed);
    let own = Box::into_raw(process.origins[number].as_ref().and_then(|origin| origin.heir()).unwrap_or_else(afresh));
    process.workers += usize::from(!is_worker());
    BOXES.with(|boxes| boxes.borrow_mut().push((number, own)));
    TABLE.with(|table| table[number].set(own.cast()));
    own.cast()
}

/// Makes this thread's state what other threads begin with. For the end of start-up, and of shutdown.
pub fn publish() {
    // `exit()` ends this thread's locals before it runs the handlers, one of which may shut PHP down.
    _ = FAREWELL.try_with(|farewell| farewell.0.set(false));
    let boxes = BOXES.with(|boxes| boxes.borrow().clone());
    let mut process = PROCESS.lock();
    // SAFETY: the boxes are alive.
    boxes.into_iter().for_each(|(number, own)| process.origins[number] = unsafe { (*own).heir() });
}

/// Drops this thread's state, and with that all that it holds in shared memory. No request may be running.
pub fn discard() {
    if !is_worker() {
        return;
    }
    // Each stays in the list while it is dropped, so that the thread counts until it has let go of everything.
    while let Some((number, own)) = BOXES.with(|boxes| boxes.borrow().first().copied()) {
        TABLE.with(|table| table[number].set(ptr::null_mut()));
        // SAFETY: nothing leads to the box any more.
        drop(unsafe { Box::from_raw(own) });
        BOXES.with(|boxes| boxes.borrow_mut().swap_remove(0));
    }
    BOXES.with(|boxes| boxes.take());
    PROCESS.lock().workers -= 1;
}

/// Whether this thread has state, as each has that has run PHP.
pub fn is_worker() -> bool {
    BOXES.with(|boxes| !boxes.borrow().is_empty())
}

/// Whether no other thread has state.
pub fn is_alone() -> bool {
    PROCESS.lock().workers <= usize::from(is_worker())
}

/// Runs `body`, which must neither call the engine nor use a local, while no other thread runs one or forks.
pub fn exclusively<R>(body: impl FnOnce() -> R) -> R {
    let _process = PROCESS.lock();
    body()
}

/// Keeps the other threads out of what is shared until [`end_fork`], so that the child finds nothing half-changed.
pub fn begin_fork() {
    forget(PROCESS.lock());
}

/// # Safety
/// This thread must have called [`begin_fork`], once.
pub unsafe fn end_fork(is_child: bool) {
    // SAFETY: the caller has the lock. The child gets a new one, since unlocking would look for waiters in a table whose
    // own locks may belong to threads that it does not have.
    unsafe {
        if is_child {
            (*PROCESS.data_ptr()).workers = 1;
            ptr::from_ref(PROCESS.raw())
                .cast_mut()
                .write(<parking_lot::RawMutex as parking_lot::lock_api::RawMutex>::INIT);
        } else {
            PROCESS.force_unlock();
        }
    }
}
