//! A process-shared mutex that the kernel releases when its owner dies or execs.

use super::region::Shared;
use std::{cell::UnsafeCell, mem::MaybeUninit};

#[repr(transparent)]
pub struct RobustMutex(UnsafeCell<libc::pthread_mutex_t>);

// SAFETY: it is only touched through the pthread functions, which are made for concurrent use.
unsafe impl Sync for RobustMutex {}
// SAFETY: zero bytes are an unlocked mutex. It holds list pointers, but only the thread that owns it follows them.
unsafe impl Shared for RobustMutex {}

impl RobustMutex {
    /// Makes the mutex robust and process-shared. Called once, before another process can see it.
    pub fn init(&self) {
        let mut attributes = MaybeUninit::uninit();
        // SAFETY: the attributes are initialised before use, and the mutex is not in use yet.
        unsafe {
            libc::pthread_mutexattr_init(attributes.as_mut_ptr());
            libc::pthread_mutexattr_setpshared(attributes.as_mut_ptr(), libc::PTHREAD_PROCESS_SHARED);
            libc::pthread_mutexattr_setrobust(attributes.as_mut_ptr(), libc::PTHREAD_MUTEX_ROBUST);
            libc::pthread_mutex_init(self.0.get(), attributes.as_ptr());
            libc::pthread_mutexattr_destroy(attributes.as_mut_ptr());
        }
    }

    /// Takes the mutex unless a live thread has it.
    pub fn try_lock(&self) -> bool {
        // SAFETY: the mutex is valid for as long as `self`.
        match unsafe { libc::pthread_mutex_trylock(self.0.get()) } {
            0 => true,
            // SAFETY: EOWNERDEAD made this thread the owner.
            libc::EOWNERDEAD => unsafe { libc::pthread_mutex_consistent(self.0.get()) == 0 },
            _ => false,
        }
    }

    pub fn unlock(&self) {
        // SAFETY: a robust mutex refuses a caller that is not its owner.
        unsafe { libc::pthread_mutex_unlock(self.0.get()) };
    }
}
