//! Cache time: Unix seconds as they would read had the wall clock not been stepped since the cache was made.
//!
//! TTLs run on it, so setting the date neither expires entries nor revives them.

use crate::os::time;
use std::cell::Cell;

const NANOS: i64 = 1_000_000_000;

/// The wall clock's distance from the boot clock, in nanoseconds. Only a step of the wall clock changes it.
pub(crate) fn origin() -> i64 {
    time::wall_nanos() - time::boot_nanos()
}

/// The wall clock's second.
#[inline]
pub fn unix_now() -> u32 {
    time::wall_seconds() as u32
}

/// One process's view of cache time. Reading it costs one `time()`; steps are looked for when that changes.
pub struct Clock {
    origin: i64,
    wall: Cell<i64>,
    step: Cell<i64>,
}

impl Clock {
    pub(crate) fn new(origin: i64) -> Self {
        Self { origin, wall: Cell::new(i64::MIN), step: Cell::new(0) }
    }

    #[inline]
    pub fn now(&self) -> u32 {
        let wall = time::wall_seconds();
        if wall != self.wall.get() {
            self.look_for_step(wall);
        }
        (wall - self.step.get()) as u32
    }

    /// The Unix time that today's wall clock gives to a moment of cache time.
    pub fn to_unix(&self, time: u32) -> i64 {
        i64::from(time) + self.step.get()
    }

    #[cold]
    fn look_for_step(&self, wall: i64) {
        self.wall.set(wall);
        self.step.set((origin() - self.origin + NANOS / 2).div_euclid(NANOS));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn cache_time_ignores_a_step_and_unix_time_follows_it() {
        for step in [-86_400, 0, 3_600] {
            let clock = Clock::new(origin() - step * NANOS);
            let (now, wall) = (clock.now(), time::wall_seconds());
            assert!((wall - step - i64::from(now)).abs() <= 1);
            assert!((wall - clock.to_unix(now)).abs() <= 1);
        }
    }
}
