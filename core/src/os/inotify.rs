//! The kernel's notifications of changes to files.

use super::descriptor::above_stdio;
use std::ffi::CStr;
use std::io;
use std::mem::MaybeUninit;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, FromRawFd, OwnedFd};

/// Local file systems, on which every change passes through this kernel: ext2 to ext4, XFS, Btrfs, tmpfs, F2FS, ZFS,
/// OverlayFS, bcachefs, SquashFS and EROFS.
const LOCAL: [u32; 10] = [
    0xef53,
    0x5846_5342,
    0x9123_683e,
    0x0102_1994,
    0xf2f5_2010,
    0x2fc1_2fc1,
    0x794c_7630,
    0xca45_1a4e,
    0x7371_7368,
    0xe0f5_e1e2,
];

/// Whether the file system of a path is one whose notifications are complete.
pub fn is_local(path: &CStr) -> bool {
    let mut status = MaybeUninit::<libc::statfs>::uninit();
    // SAFETY: the call fills in the status when it succeeds.
    unsafe {
        libc::statfs(path.as_ptr(), status.as_mut_ptr()) == 0 && LOCAL.contains(&(status.assume_init().f_type as u32))
    }
}

/// One queue of events, which processes can share.
pub struct Inotify(OwnedFd);

impl From<OwnedFd> for Inotify {
    fn from(descriptor: OwnedFd) -> Self {
        Self(descriptor)
    }
}

impl AsFd for Inotify {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }
}

impl Inotify {
    pub fn new() -> io::Result<Self> {
        // SAFETY: on success the descriptor is new, and ours.
        match unsafe { libc::inotify_init1(libc::IN_NONBLOCK | libc::IN_CLOEXEC) } {
            -1 => Err(io::Error::last_os_error()),
            // SAFETY: as above.
            descriptor => above_stdio(unsafe { OwnedFd::from_raw_fd(descriptor) }).map(Self),
        }
    }

    /// Watches an inode itself, and returns the watch's number. Numbers only go up.
    ///
    /// Being unlinked or renamed over changes an inode's link count, which is reported as a change of attributes. A
    /// directory is not asked about those, or it would report its children's too.
    pub fn watch(&self, path: &CStr, is_directory: bool) -> Option<u32> {
        let content =
            if is_directory { libc::IN_ONLYDIR } else { libc::IN_MODIFY | libc::IN_CLOSE_WRITE | libc::IN_ATTRIB };
        let mask = content | libc::IN_MOVE_SELF | libc::IN_DELETE_SELF | libc::IN_DONT_FOLLOW | libc::IN_MASK_ADD;
        // SAFETY: it only reads the path.
        unsafe { libc::inotify_add_watch(self.0.as_raw_fd(), path.as_ptr(), mask) }.try_into().ok()
    }

    pub fn unwatch(&self, number: u32) {
        // SAFETY: an unknown number is refused.
        unsafe { libc::inotify_rm_watch(self.0.as_raw_fd(), number as i32) };
    }

    /// An error counts as an event.
    #[inline]
    pub fn is_quiet(&self) -> bool {
        let mut bytes: libc::c_int = 1;
        // SAFETY: the request writes one int.
        unsafe { libc::ioctl(self.0.as_raw_fd(), libc::FIONREAD, &mut bytes) == 0 && bytes == 0 }
    }

    /// Throws the queued events away. An overflow is one of them.
    pub fn drain(&self) {
        let mut buffer = [0u8; 8192];
        for _ in 0..100 {
            // SAFETY: the buffer has that length.
            if unsafe { libc::read(self.0.as_raw_fd(), buffer.as_mut_ptr().cast(), buffer.len()) } <= 0 {
                break;
            }
        }
    }
}
