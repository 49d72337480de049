//! State of one worker: a process or, in a thread-safe PHP, a thread. Both types are for statics alone.
//!
//! A forked worker begins with all that start-up has left. A thread begins with a copy of that for each [`LocalCell`]
//! and each [`Local::inherited`], and with the declared value of every other [`Local`].

#[cfg(not(thread_safe))]
mod of_process;
#[cfg(thread_safe)]
mod of_thread;

#[cfg(not(thread_safe))]
pub use of_process::*;
#[cfg(thread_safe)]
pub use of_thread::*;

/// A mutable value that is lent to one closure at a time.
pub struct Local<T>(Place<T>);

impl<T: 'static> Local<T> {
    pub const fn new(value: T) -> Self {
        Self(Place::new(value, None))
    }

    /// `heir` makes a new thread's value from start-up's. It must use no other local, and share only what is `Sync`.
    pub const fn inherited(value: T, heir: fn(&T) -> T) -> Self {
        Self(Place::new(value, Some(heir)))
    }

    /// `body` must catch any bailout. `None` if it is lent already, which takes an output handler that runs because
    /// such a body has hit `memory_limit`.
    #[inline(always)]
    pub fn with<R>(&'static self, body: impl FnOnce(&mut T) -> R) -> Option<R> {
        let (busy, value) = self.0.get();
        if busy.replace(true) {
            return None;
        }
        // SAFETY: the value is this worker's, and the flag makes this the only reference.
        let result = body(unsafe { &mut *value });
        busy.set(false);
        Some(result)
    }
}

/// A small value that is only ever copied in and out.
pub struct LocalCell<T>(Place<T>);

impl<T: Copy + 'static> LocalCell<T> {
    pub const fn new(value: T) -> Self {
        Self(Place::new(value, Some(|&value| value)))
    }

    #[inline(always)]
    pub fn get(&self) -> T {
        // SAFETY: the value is this worker's, and no reference to it is ever made.
        unsafe { *self.0.get().1 }
    }

    #[inline(always)]
    pub fn set(&self, value: T) {
        self.replace(value);
    }

    #[inline(always)]
    pub fn replace(&self, value: T) -> T {
        // SAFETY: as in `get`.
        unsafe { self.0.get().1.replace(value) }
    }
}
