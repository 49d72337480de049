//! Fault points: the steps of an update at which a test can kill or stop the process. Otherwise they compile to nothing.

#[cfg(feature = "faults")]
pub use armed::raise_at;

#[inline(always)]
pub(crate) fn point() {
    #[cfg(feature = "faults")]
    armed::step();
}

#[cfg(feature = "faults")]
mod armed {
    use std::sync::atomic::{AtomicI32, AtomicU64, Ordering::Relaxed};

    static STEPS_LEFT: AtomicU64 = AtomicU64::new(0);
    static SIGNAL: AtomicI32 = AtomicI32::new(0);

    /// Makes this process raise `signal` at its `step`th fault point from now. 0 disarms.
    pub fn raise_at(step: u64, signal: i32) {
        SIGNAL.store(signal, Relaxed);
        STEPS_LEFT.store(step, Relaxed);
    }

    pub fn step() {
        if STEPS_LEFT.load(Relaxed) > 0 && STEPS_LEFT.fetch_sub(1, Relaxed) == 1 {
            // SAFETY: raising a signal has no precondition.
            unsafe { libc::raise(SIGNAL.load(Relaxed)) };
        }
    }
}
