//! Hearing of file systems that are mounted or unmounted, of which inotify says nothing.

use super::descriptor::above_stdio;
use std::fs::File;
use std::io;
use std::os::fd::{AsRawFd, BorrowedFd};

/// It belongs to one process, since each change is told once.
pub struct Mounts(File);

pub struct News {
    pub of_mounts: bool,
    pub of_queue: bool,
}

impl Mounts {
    pub fn open() -> io::Result<Self> {
        let table = File::open("/proc/self/mountinfo")?;
        // Sandboxes have a plain file there, which would never tell.
        match nix::sys::statfs::fstatfs(&table)?.filesystem_type() {
            nix::sys::statfs::PROC_SUPER_MAGIC => above_stdio(table).map(Self),
            _ => Err(io::ErrorKind::Unsupported.into()),
        }
    }

    /// Whether the mounts have changed since the last call, and whether `queue` has anything. An error counts as both.
    #[inline]
    pub fn news_with(&self, queue: BorrowedFd) -> News {
        let mut asked = [(self.0.as_raw_fd(), libc::POLLPRI), (queue.as_raw_fd(), libc::POLLIN)]
            .map(|(fd, events)| libc::pollfd { fd, events, revents: 0 });
        // SAFETY: the list has that length, and the call does not wait.
        let has_failed = unsafe { libc::poll(asked.as_mut_ptr(), 2, 0) } < 0;
        let [of_mounts, of_queue] = asked.map(|answer| has_failed || answer.revents != 0);
        News { of_mounts, of_queue }
    }
}
