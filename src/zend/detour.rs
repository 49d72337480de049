//! Standing in for one of the engine's hooks for a moment of a request.
//!
//! The hooks are common to all threads. So a stand-in stays until the last thread that asked for it has finished, and
//! must pass on the calls of every other thread.

use super::threads;
use std::sync::atomic::{AtomicPtr, AtomicUsize, Ordering::*};
use std::{mem, ptr};

/// `F` is the type of the hook, a pointer to a function.
pub struct Detour<F> {
    hook: *mut Option<F>,
    stand_in: F,
    displaced: AtomicPtr<()>,
    users: AtomicUsize,
}

// SAFETY: the hook is changed by one thread at a time, with one store.
unsafe impl<F> Sync for Detour<F> {}

impl<F: Copy> Detour<F> {
    /// # Safety
    /// `hook` must be a variable of the engine's, and `stand_in` fit to be called through it at any time.
    pub const unsafe fn new(hook: *mut Option<F>, stand_in: F) -> Self {
        assert!(size_of::<Option<F>>() == size_of::<*mut ()>());
        Self { hook, stand_in, displaced: AtomicPtr::new(ptr::null_mut()), users: AtomicUsize::new(0) }
    }

    #[inline]
    fn parts(&self) -> (&AtomicPtr<()>, *mut ()) {
        // SAFETY: both are pointers, and the variable lasts as long as the process.
        unsafe { (AtomicPtr::from_ptr(self.hook.cast()), mem::transmute_copy(&self.stand_in)) }
    }

    /// Puts the stand-in in place, until as many calls of [`Self::leave`].
    #[inline]
    pub fn take(&self) {
        let (hook, stand_in) = self.parts();
        threads::exclusively(|| {
            let (users, present) = (self.users.load(Relaxed), hook.load(Relaxed));
            self.users.store(users + 1, Relaxed);
            if users == 0 && present != stand_in {
                self.displaced.store(present, Release);
                hook.store(stand_in, Release);
            }
        });
    }

    /// A hook that another extension has set meanwhile stays.
    #[inline]
    pub fn leave(&self) {
        let (hook, stand_in) = self.parts();
        threads::exclusively(|| {
            let users = self.users.load(Relaxed);
            self.users.store(users - 1, Relaxed);
            if users == 1 && hook.load(Relaxed) == stand_in {
                hook.store(self.displaced.load(Relaxed), Release);
            }
        });
    }

    /// What the stand-in passes calls on to.
    #[inline]
    pub fn displaced(&self) -> Option<F> {
        // SAFETY: null, or what the hook was.
        unsafe { mem::transmute_copy(&self.displaced.load(Acquire)) }
    }
}
