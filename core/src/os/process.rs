//! This process's limits, and telling by its id whether a thread has ended, where the kernel does not release its mutexes.

use std::os::unix::fs::MetadataExt;

/// What tells this process's PID namespace from others. An id means nothing outside its own.
pub fn pid_namespace() -> u32 {
    std::fs::metadata("/proc/self/ns/pid").map_or(0, |namespace| namespace.ino() as u32)
}

pub fn thread_id() -> u32 {
    // SAFETY: it has no precondition.
    unsafe { libc::syscall(libc::SYS_gettid) as u32 }
}

/// Whether no thread has this id any more, or only one that waits to be reaped.
pub fn has_ended(thread: u32) -> bool {
    // SAFETY: signal 0 is never delivered.
    let result = nix::errno::Errno::result(unsafe { libc::kill(thread as i32, 0) });
    // /proc may be that of another PID namespace.
    let is_our_proc =
        || std::fs::read_link("/proc/self").is_ok_and(|link| link.as_os_str() == &*std::process::id().to_string());
    let is_zombie = |stat: String| stat.rsplit_once(") ").is_some_and(|(_, rest)| rest.starts_with('Z'));
    result == Err(nix::errno::Errno::ESRCH)
        || (is_our_proc() && std::fs::read_to_string(format!("/proc/{thread}/stat")).is_ok_and(is_zombie))
}

/// How far this process may write into a file, as `ulimit -f` sets it.
pub fn file_size_limit() -> u64 {
    let mut limit = libc::rlimit { rlim_cur: libc::RLIM_INFINITY, rlim_max: libc::RLIM_INFINITY };
    // SAFETY: it writes one limit.
    unsafe { libc::getrlimit(libc::RLIMIT_FSIZE, &mut limit) };
    limit.rlim_cur
}
