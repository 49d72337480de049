//! The system's clocks.

use std::sync::OnceLock;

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
    // Read once, at start-up: a worker may have no /proc after its chroot.
    static OFFSET: OnceLock<i64> = OnceLock::new();
    let read = || boot_offset(&std::fs::read_to_string("/proc/self/timens_offsets").ok()?);
    nanos(libc::CLOCK_BOOTTIME) - OFFSET.get_or_init(|| read().unwrap_or(0))
}

/// How far a time namespace has moved the boot clock.
fn boot_offset(offsets: &str) -> Option<i64> {
    let mut words = offsets.split_whitespace().skip_while(|&word| word != "boottime").skip(1);
    Some(words.next()?.parse::<i64>().ok()? * 1_000_000_000 + words.next()?.parse::<i64>().ok()?)
}

/// A number that changes every 10 ms, for doing something no more often than that among all processes.
pub fn moment() -> u64 {
    boot_nanos() as u64 / 10_000_000
}

#[inline]
pub fn wall_seconds() -> i64 {
    // SAFETY: a null argument is allowed.
    unsafe { libc::time(std::ptr::null_mut()) }
}
