//! A process-shared mutex that the kernel releases when its owner dies or execs.

use super::region::Shared;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicU32, Ordering::*};
use std::{cell::UnsafeCell, mem::MaybeUninit};

/// The parts of a robust futex, as the kernel defines them.
const OWNER: u32 = 0x3fff_ffff;
const OWNER_DIED: u32 = 0x4000_0000;

/// Whether the kernel will release this process's mutexes. qemu-user and some sandboxes do not.
pub fn has_robust_mutexes() -> bool {
    static IS_ROBUST: OnceLock<bool> = OnceLock::new();
    *IS_ROBUST.get_or_init(|| {
        // musl tells the kernel of a thread's list of mutexes only when it locks the first.
        let probe = RobustMutex(UnsafeCell::new(libc::PTHREAD_MUTEX_INITIALIZER));
        probe.init();
        probe.try_lock();
        probe.unlock();
        let (mut list, mut len) = (0usize, 0usize);
        // SAFETY: both are valid places for the results.
        unsafe { libc::syscall(libc::SYS_get_robust_list, 0, &raw mut list, &raw mut len) == 0 && list != 0 }
    })
}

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

    fn futex(&self) -> &AtomicU32 {
        // SAFETY: that word of the C library's mutex is its futex, which is only ever accessed atomically.
        unsafe { AtomicU32::from_ptr(self.0.get().cast::<u32>().add(cfg!(target_env = "musl").into())) }
    }

    /// The id of the thread that has it, in that thread's own PID namespace.
    pub fn owner(&self) -> Option<u32> {
        Some(self.futex().load(Acquire))
            .filter(|word| word & OWNER_DIED == 0)
            .map(|word| word & OWNER)
            .filter(|&id| id != 0)
    }

    /// Does what the kernel should have done when `owner` ended.
    pub fn mark_dead(&self, owner: u32) {
        _ = self.futex().fetch_update(AcqRel, Acquire, |word| (word & OWNER == owner).then_some(OWNER_DIED));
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
