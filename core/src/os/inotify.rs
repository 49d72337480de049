//! The kernel's notifications of changes to files.

use super::descriptor::above_stdio;
use super::shelf::Shelf;
use std::ffi::CStr;
use std::io;
use std::mem::MaybeUninit;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, FromRawFd, OwnedFd};

const ZFS: u32 = 0x2fc1_2fc1;
/// Local file systems, on which every change passes through this kernel: ext2 to ext4, XFS, Btrfs, tmpfs, F2FS, ZFS,
/// OverlayFS, bcachefs, SquashFS and EROFS.
const LOCAL: [u32; 10] = [
    0xef53,
    0x5846_5342,
    0x9123_683e,
    0x0102_1994,
    0xf2f5_2010,
    ZFS,
    0x794c_7630,
    0xca45_1a4e,
    0x7371_7368,
    0xe0f5_e1e2,
];

fn file_system(path: &CStr) -> Option<u32> {
    let mut status = MaybeUninit::<libc::statfs>::uninit();
    // SAFETY: the call fills in the status when it succeeds.
    unsafe { (libc::statfs(path.as_ptr(), status.as_mut_ptr()) == 0).then(|| status.assume_init().f_type as u32) }
}

/// Whether the file system of a path is one that reports what system calls do to it.
pub fn is_local(path: &CStr) -> bool {
    file_system(path).is_some_and(|kind| LOCAL.contains(&kind))
}

/// Whether nothing else changes it either. ZFS rolls a mounted file system back without a word.
pub fn reports_everything(path: &CStr) -> bool {
    file_system(path).is_some_and(|kind| kind != ZFS && LOCAL.contains(&kind))
}

/// How many watches a user may have, in all of their programs together.
pub fn most_watches() -> u32 {
    let limit = std::fs::read_to_string("/proc/sys/fs/inotify/max_user_watches").ok();
    limit.and_then(|limit| limit.trim().parse().ok()).unwrap_or(8192)
}

pub enum Event<'e> {
    /// To an entry of a watched directory or, without a name, to what is watched itself.
    Change { watch: u32, name: &'e [u8] },
    /// Some events have been lost.
    Overflow,
}

/// One queue of events, which processes can share.
pub struct Inotify(OwnedFd);

impl AsFd for Inotify {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }
}

impl Inotify {
    /// The queue that lies there, or else a new one, which is left there. Callers must take turns.
    pub fn shared_on(shelf: &Shelf) -> io::Result<Self> {
        match shelf.get()? {
            Some(shared) => Ok(Self(shared)),
            None => Self::new().and_then(|queue| shelf.put(queue.as_fd()).map(|()| queue)),
        }
    }

    fn new() -> io::Result<Self> {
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
        self.add(path, content)
    }

    /// Watches which entries a directory has and who may look into it, but not what is written to them.
    pub fn watch_entries(&self, path: &CStr) -> Option<u32> {
        self.add(path, libc::IN_ONLYDIR | libc::IN_CREATE | libc::IN_DELETE | libc::IN_MOVE | libc::IN_ATTRIB)
    }

    fn add(&self, path: &CStr, events: u32) -> Option<u32> {
        let mask = events | libc::IN_MOVE_SELF | libc::IN_DELETE_SELF | libc::IN_DONT_FOLLOW | libc::IN_MASK_ADD;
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

    /// Takes the events off the queue. False if they keep coming, or cannot be read.
    pub fn drain(&self, mut each: impl FnMut(Event)) -> bool {
        let mut buffer = [0u8; 8192];
        for _ in 0..100 {
            let mut rest = match nix::unistd::read(&self.0, &mut buffer) {
                Ok(len) => &buffer[..len],
                Err(cause) => return cause == nix::Error::EAGAIN,
            };
            while let Some((head, after)) = rest.split_first_chunk::<{ size_of::<libc::inotify_event>() }>() {
                let [watch, mask, _cookie, len] = std::array::from_fn(|at| u32::from_ne_bytes(head.as_chunks().0[at]));
                let (padded, after) = after.split_at(len as usize);
                let name = CStr::from_bytes_until_nul(padded).map_or(&b""[..], CStr::to_bytes);
                each(if mask & libc::IN_Q_OVERFLOW == 0 { Event::Change { watch, name } } else { Event::Overflow });
                rest = after;
            }
        }
        false
    }
}
