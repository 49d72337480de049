//! Hooks around `fork()`, for PHP-FPM's master and for `pcntl_fork()` alike.

use std::sync::OnceLock;

pub struct Hooks {
    pub before: fn(),
    pub in_child: fn(),
}

/// The hooks, and the thread that runs PHP. Another extension's thread may fork too, only ever to exec.
static HOOKS: OnceLock<(Hooks, libc::pthread_t)> = OnceLock::new();

fn hooks() -> Option<&'static Hooks> {
    // SAFETY: it has no precondition.
    HOOKS.get().filter(|(_, thread)| *thread == unsafe { libc::pthread_self() }).map(|(hooks, _)| hooks)
}

/// Only the first call counts: the library stays loaded when PHP restarts inside its process.
pub fn install(new: Hooks) {
    extern "C" fn before() {
        hooks().inspect(|hooks| (hooks.before)());
    }
    extern "C" fn in_child() {
        hooks().inspect(|hooks| (hooks.in_child)());
    }
    // SAFETY: the handlers live as long as the process, because the library is never unloaded.
    unsafe {
        if HOOKS.set((new, libc::pthread_self())).is_ok() {
            libc::pthread_atfork(Some(before), None, Some(in_child));
        }
    }
}

/// Ends a child that was stopped for so long, right after its fork, that what it inherited may have been freed.
pub fn abandon_child() -> ! {
    eprintln!("Hearth: this process was stopped for too long after its fork, and has lost its hold on cached data");
    std::process::abort()
}
