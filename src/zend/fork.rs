//! Hooks around `fork()`, for a server's master and for `pcntl_fork()` alike.
//!
//! They run for the thread that forks, which is the only one that the child has. What the others hold stays theirs.

use std::sync::OnceLock;

pub struct Hooks {
    pub before: fn(),
    pub in_child: fn(),
}

/// The hooks, and the thread that has started PHP.
static HOOKS: OnceLock<(Hooks, libc::pthread_t)> = OnceLock::new();

/// `None` on a thread that does not run PHP. Another extension's may fork too, only ever to exec.
fn hooks() -> Option<&'static Hooks> {
    let (hooks, _first) = HOOKS.get()?;
    #[cfg(thread_safe)]
    let runs_php = super::local::is_worker();
    #[cfg(not(thread_safe))]
    // SAFETY: it has no precondition.
    let runs_php = *_first == unsafe { libc::pthread_self() };
    runs_php.then_some(hooks)
}

/// Only the first call counts: the library stays loaded when PHP restarts inside its process.
pub fn install(new: Hooks) {
    extern "C" fn before() {
        hooks().inspect(|hooks| (hooks.before)());
        #[cfg(thread_safe)]
        super::local::begin_fork();
    }
    extern "C" fn after<const IS_CHILD: bool>() {
        #[cfg(thread_safe)]
        // SAFETY: `before` has run on this thread.
        unsafe {
            super::local::end_fork(IS_CHILD)
        };
        hooks().filter(|_| IS_CHILD).inspect(|hooks| (hooks.in_child)());
    }
    // SAFETY: the handlers live as long as the process, because the library is never unloaded.
    unsafe {
        if HOOKS.set((new, libc::pthread_self())).is_ok() {
            libc::pthread_atfork(Some(before), Some(after::<false>), Some(after::<true>));
        }
    }
}

/// Ends a child that was stopped for so long, right after its fork, that what it inherited may have been freed.
pub fn abandon_child() -> ! {
    eprintln!("Hearth: this process was stopped for too long after its fork, and has lost its hold on cached data");
    std::process::abort()
}
