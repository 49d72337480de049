//! Child processes that run this program's own code, with fewer rights and apart from the server's clients.

use super::descriptor::above_stdio;
use nix::unistd::{self, User};
use std::ffi::{CStr, CString};
use std::io::{self, PipeReader, PipeWriter};
use std::os::fd::AsRawFd;
use std::os::unix::process::ExitStatusExt;
use std::process::ExitStatus;
use std::time::Duration;

/// Descriptors beyond this many are not looked at.
const MOST_DESCRIPTORS: i64 = 1 << 14;

/// A user of this machine.
#[derive(Clone)]
pub struct Account(User);

impl Account {
    pub fn named(name: &str) -> io::Result<Self> {
        User::from_name(name)?.map(Self).ok_or_else(|| io::Error::other("there is no such user"))
    }

    pub fn id(&self) -> u32 {
        self.0.uid.as_raw()
    }

    /// Makes this process the user's for good, with the user's groups and no others.
    pub fn assume(&self) -> io::Result<()> {
        let User { name, uid, gid, .. } = &self.0;
        unistd::setresgid(*gid, *gid, *gid)?;
        unistd::initgroups(&CString::new(name.as_str())?, *gid)?;
        Ok(unistd::setresuid(*uid, *uid, *uid)?)
    }
}

pub struct Child(libc::pid_t);

impl Child {
    /// Runs `body` in a copy of this process, which then exits with its result and runs no exit handler.
    pub fn spawn(body: impl FnOnce() -> i32) -> io::Result<Self> {
        // SAFETY: the child has this thread alone, and never returns to the caller's frames.
        unsafe {
            libc::fflush(std::ptr::null_mut());
            match libc::fork() {
                ..0 => Err(io::Error::last_os_error()),
                0 => {
                    let code = body();
                    libc::fflush(std::ptr::null_mut());
                    libc::_exit(code)
                }
                id => Ok(Self(id)),
            }
        }
    }

    /// The same for a process that is nobody's child here, in a session of its own, and under this name.
    pub fn spawn_detached(name: &CStr, body: impl FnOnce()) -> io::Result<()> {
        let detached = || {
            // SAFETY: plain calls on this process, with valid signals and a C string.
            unsafe {
                libc::setsid();
                libc::prctl(libc::PR_SET_NAME, name.as_ptr());
                for signal in [libc::SIGHUP, libc::SIGINT, libc::SIGQUIT, libc::SIGTERM, libc::SIGCHLD] {
                    libc::signal(signal, libc::SIG_DFL);
                }
                for signal in [libc::SIGPIPE, libc::SIGUSR1, libc::SIGUSR2] {
                    libc::signal(signal, libc::SIG_IGN);
                }
                libc::sigprocmask(libc::SIG_SETMASK, &std::mem::zeroed(), std::ptr::null_mut());
            }
            body();
            0
        };
        let parent = Self::spawn(|| Self::spawn(detached).err().and_then(|cause| cause.raw_os_error()).unwrap_or(0))?;
        match parent.wait().code() {
            Some(code @ 1..) => Err(io::Error::from_raw_os_error(code)),
            _ => Ok(()),
        }
    }

    /// Has the kernel kill this process when its parent ends. A change of user undoes that.
    pub fn end_with_parent() {
        // SAFETY: a plain call on this process.
        unsafe { libc::prctl(libc::PR_SET_PDEATHSIG, libc::SIGKILL) };
    }

    /// A child that somebody else has reaped counts as a success.
    fn reap(&self, options: i32) -> Option<ExitStatus> {
        let mut status = 0;
        loop {
            // SAFETY: it writes one status.
            match unsafe { libc::waitpid(self.0, &mut status, options) } {
                0 => return None,
                ..0 if io::Error::last_os_error().kind() == io::ErrorKind::Interrupted => {}
                _ => return Some(ExitStatus::from_raw(status)),
            }
        }
    }

    pub fn wait(self) -> ExitStatus {
        self.reap(0).unwrap_or_default()
    }

    /// It must not be asked again once it has ended.
    pub fn try_wait(&self) -> Option<ExitStatus> {
        self.reap(libc::WNOHANG)
    }

    pub fn kill(self) {
        // SAFETY: it has not been reaped, so the id is still its own.
        unsafe { libc::kill(self.0, libc::SIGKILL) };
        self.wait();
    }
}

/// A pipe that every process of a server inherits. It closes when the last of them has ended or run another program.
pub struct Lifeline {
    reader: PipeReader,
    _writer: PipeWriter,
}

impl Lifeline {
    pub fn new() -> io::Result<Self> {
        let (reader, writer) = io::pipe()?;
        Ok(Self { reader: above_stdio(reader)?, _writer: above_stdio(writer)? })
    }

    /// For a detached process: lets go of the server's end, and of every other pipe, socket and terminal.
    ///
    /// Their numbers stay taken, by something that is at its end, since their owners may still use or close them.
    pub fn step_outside(&self) -> io::Result<()> {
        let (void, _) = io::pipe()?;
        // SAFETY: zeros are a valid status, and each descriptor stays open.
        unsafe {
            let mut status: libc::stat = std::mem::zeroed();
            for number in 0..libc::sysconf(libc::_SC_OPEN_MAX).min(MOST_DESCRIPTORS) as i32 {
                let is_channel = libc::fstat(number, &mut status) == 0
                    && (matches!(status.st_mode & libc::S_IFMT, libc::S_IFIFO | libc::S_IFSOCK)
                        || libc::isatty(number) == 1);
                if is_channel && number != self.reader.as_raw_fd() {
                    libc::dup3(void.as_raw_fd(), number, if number > 2 { libc::O_CLOEXEC } else { 0 });
                }
            }
        }
        Ok(())
    }

    /// Waits that long, and says whether the server is still there.
    pub fn holds_for(&self, time: Duration) -> bool {
        let mut watched = libc::pollfd { fd: self.reader.as_raw_fd(), events: libc::POLLIN, revents: 0 };
        // SAFETY: one valid entry.
        unsafe { libc::poll(&mut watched, 1, time.as_millis() as i32) <= 0 }
    }
}
