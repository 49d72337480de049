//! Threads as workers. In a PHP that is not thread-safe there is one, and all of this is nothing.

pub use super::local::{exclusively, is_alone};

/// Whether several workers may share this process's memory.
pub const ARE_POSSIBLE: bool = cfg!(thread_safe);

/// What tells this worker from the others of the machine.
pub fn worker_id() -> u32 {
    // SAFETY: it has no precondition.
    unsafe { libc::syscall(libc::SYS_gettid) as u32 }
}

/// Whether no other worker's `putenv()` shows in this one's environment, or changes it while it is being read.
pub fn has_own_environment() -> bool {
    !ARE_POSSIBLE || super::request::sapi_name() == b"fpm-fcgi"
}

/// Keeps other threads from the environment across a fork, whose child would otherwise find its lock taken for good.
pub struct StillEnvironment(());

impl StillEnvironment {
    pub fn begin() -> Self {
        #[cfg(thread_safe)]
        // SAFETY: the engine is running.
        unsafe {
            super::sys::tsrm_env_lock()
        };
        Self(())
    }

    /// Once in each process.
    pub fn end(&self) {
        #[cfg(thread_safe)]
        // SAFETY: this thread has the lock.
        unsafe {
            super::sys::tsrm_env_unlock()
        };
    }
}

/// For the module's start-up: has a thread give back what it holds as soon as the engine is done with it.
pub fn follow() {
    #[cfg(thread_safe)]
    {
        use super::{local, module, sys};
        use std::ffi::c_void;

        unsafe extern "C" fn begin(owner: *mut c_void) {
            // SAFETY: the engine passes the room that was asked for.
            unsafe { owner.cast::<libc::pthread_t>().write(libc::pthread_self()) };
            // A pool's thread may have outlived a restart of the engine.
            if module::is_late() {
                local::discard();
            }
        }
        unsafe extern "C" fn end(owner: *mut c_void) {
            // SAFETY: what `begin` has written. At its shutdown the engine calls this for every thread, from one.
            if unsafe { owner.cast::<libc::pthread_t>().read() == libc::pthread_self() } {
                local::discard();
            }
        }
        // SAFETY: the engine is starting, and the library is never unloaded.
        unsafe { sys::ts_allocate_id(&mut 0, size_of::<libc::pthread_t>(), Some(begin), Some(end)) };
    }
}
