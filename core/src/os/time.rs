//! The system's clocks.

fn nanos(clock: libc::clockid_t) -> i64 {
    let mut time = libc::timespec { tv_sec: 0, tv_nsec: 0 };
    // SAFETY: `time` is a valid place for the result.
    unsafe { libc::clock_gettime(clock, &mut time) };
    time.tv_sec * 1_000_000_000 + time.tv_nsec
}

pub fn wall_nanos() -> i64 {
    nanos(libc::CLOCK_REALTIME)
}

/// Never stepped, the same in every process, and running during a suspend.
pub fn boot_nanos() -> i64 {
    nanos(libc::CLOCK_BOOTTIME)
}

#[inline]
pub fn wall_seconds() -> i64 {
    // SAFETY: a null argument is allowed.
    unsafe { libc::time(std::ptr::null_mut()) }
}
