//! State of one worker. With thread-safe PHP these would become module globals.

use std::cell::{Cell, UnsafeCell};

/// A mutable value that is lent to one closure at a time.
pub struct Local<T> {
    busy: Cell<bool>,
    value: UnsafeCell<T>,
}

// SAFETY: only PHP's one thread calls into the extension.
unsafe impl<T> Sync for Local<T> {}

impl<T> Local<T> {
    pub const fn new(value: T) -> Self {
        Self { busy: Cell::new(false), value: UnsafeCell::new(value) }
    }

    /// `body` must catch any bailout. `None` if it is lent already, which takes an output handler that runs because
    /// such a body has hit `memory_limit`.
    #[inline(always)]
    pub fn with<R>(&self, body: impl FnOnce(&mut T) -> R) -> Option<R> {
        if self.busy.replace(true) {
            return None;
        }
        // SAFETY: the flag makes this the only reference.
        let result = body(unsafe { &mut *self.value.get() });
        self.busy.set(false);
        Some(result)
    }
}

/// A small value that is only ever copied in and out.
pub struct LocalCell<T>(Cell<T>);

// SAFETY: only PHP's one thread calls into the extension.
unsafe impl<T> Sync for LocalCell<T> {}

impl<T: Copy> LocalCell<T> {
    pub const fn new(value: T) -> Self {
        Self(Cell::new(value))
    }

    #[inline(always)]
    pub fn get(&self) -> T {
        self.0.get()
    }

    #[inline(always)]
    pub fn set(&self, value: T) {
        self.0.set(value);
    }

    #[inline(always)]
    pub fn replace(&self, value: T) -> T {
        self.0.replace(value)
    }
}
