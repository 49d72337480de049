//! Where a worker's state lies when PHP is not thread-safe: in the static itself.

use std::cell::{Cell, UnsafeCell};

pub struct Place<T> {
    busy: Cell<bool>,
    value: UnsafeCell<T>,
}

// SAFETY: only PHP's one thread calls into the extension.
unsafe impl<T> Sync for Place<T> {}

impl<T> Place<T> {
    pub const fn new(value: T, _heir: Option<fn(&T) -> T>) -> Self {
        Self { busy: Cell::new(false), value: UnsafeCell::new(value) }
    }

    #[inline(always)]
    pub fn get(&self) -> (&Cell<bool>, *mut T) {
        (&self.busy, self.value.get())
    }
}

pub fn publish() {}

#[inline(always)]
pub fn is_alone() -> bool {
    true
}

/// Runs `body`, which must not call the engine, while no other thread runs one or forks.
#[inline(always)]
pub fn exclusively<R>(body: impl FnOnce() -> R) -> R {
    body()
}
