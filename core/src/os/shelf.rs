//! Where one forked process leaves a descriptor for the others.
//!
//! It is a message that stays in a socket for good: a process that peeks at it gets a copy of the descriptor.

use super::descriptor::above_stdio;
use std::io;
use std::os::fd::{AsRawFd, BorrowedFd, FromRawFd, OwnedFd};
use std::os::unix::net::UnixDatagram;

pub struct Shelf {
    inlet: UnixDatagram,
    outlet: UnixDatagram,
}

/// The ancillary data that carries one descriptor.
#[repr(C)]
struct Parcel {
    header: libc::cmsghdr,
    descriptor: libc::c_int,
    /// The kernel copies it too.
    padding: libc::c_int,
}

impl Parcel {
    fn new(descriptor: libc::c_int) -> Self {
        // SAFETY: zeros are a valid header, and the length is a plain sum.
        let (mut header, len): (libc::cmsghdr, _) =
            unsafe { (std::mem::zeroed(), libc::CMSG_LEN(size_of::<libc::c_int>() as u32)) };
        (header.cmsg_len, header.cmsg_level, header.cmsg_type) = (len as _, libc::SOL_SOCKET, libc::SCM_RIGHTS);
        Self { header, descriptor, padding: 0 }
    }

    /// Lends a message that has nothing but this parcel.
    fn transfer(&mut self, call: impl FnOnce(&mut libc::msghdr) -> isize) -> io::Result<()> {
        // SAFETY: zeros are an empty message.
        let mut message: libc::msghdr = unsafe { std::mem::zeroed() };
        (message.msg_control, message.msg_controllen) = (std::ptr::from_mut(self).cast(), size_of::<Self>() as _);
        if call(&mut message) < 0 { Err(io::Error::last_os_error()) } else { Ok(()) }
    }
}

impl Shelf {
    pub fn new() -> io::Result<Self> {
        let (inlet, outlet) = UnixDatagram::pair()?;
        Ok(Self { inlet: above_stdio(inlet)?, outlet: above_stdio(outlet)? })
    }

    pub fn put(&self, descriptor: BorrowedFd) -> io::Result<()> {
        // SAFETY: the message and its parcel outlive the call.
        let send = |message: &mut _| unsafe { libc::sendmsg(self.inlet.as_raw_fd(), message, libc::MSG_DONTWAIT) };
        Parcel::new(descriptor.as_raw_fd()).transfer(send)
    }

    /// A copy of the first descriptor that was put there.
    pub fn get(&self) -> io::Result<Option<OwnedFd>> {
        let (mut parcel, flags) = (Parcel::new(-1), libc::MSG_PEEK | libc::MSG_DONTWAIT | libc::MSG_CMSG_CLOEXEC);
        // SAFETY: the message and its parcel outlive the call, which writes within their sizes.
        match parcel.transfer(|message| unsafe { libc::recvmsg(self.outlet.as_raw_fd(), message, flags) }) {
            Err(cause) if cause.kind() == io::ErrorKind::WouldBlock => Ok(None),
            Err(cause) => Err(cause),
            Ok(()) if parcel.descriptor < 0 => Err(io::Error::other("this process may open no more files")),
            // SAFETY: the kernel has just made the descriptor, for this process.
            Ok(()) => above_stdio(unsafe { OwnedFd::from_raw_fd(parcel.descriptor) }).map(Some),
        }
    }
}
