//! Descriptors that outlast a call. None may be standard input, output or error, or survive an `exec`.
//!
//! A process that is started with one of those closed gets that number for the next file that it opens, and would
//! then print into the file.

use nix::fcntl::{FcntlArg, fcntl};
use std::io;
use std::os::fd::{FromRawFd, OwnedFd};

/// The same open file under a number above 2, with close-on-exec. The old number is closed.
pub fn above_stdio<F: From<OwnedFd> + Into<OwnedFd>>(file: F) -> io::Result<F> {
    let moved = fcntl(file.into(), FcntlArg::F_DUPFD_CLOEXEC(libc::STDERR_FILENO + 1))?;
    // SAFETY: the descriptor is new, so nothing else owns it.
    Ok(unsafe { OwnedFd::from_raw_fd(moved) }.into())
}
