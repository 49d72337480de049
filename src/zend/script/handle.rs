//! A file on its way to the compiler.

use super::OpArray;
use super::original::{COMPILE, OPEN};
use crate::zend::{OwnedStr, ZStr, call::check_exception, sys};
use std::ffi::{CStr, c_int};
use std::mem::MaybeUninit;
#[cfg(not(plain_stream_names))]
use sys::{_php_stream_read as read_stream, _php_stream_stat as stat_stream};
#[cfg(plain_stream_names)]
use sys::{php_stream_read as read_stream, php_stream_stat as stat_stream};

pub enum Source {
    /// A regular file, read with no wrapper or filter in between.
    File(libc::stat),
    /// A member of a Phar archive.
    Phar(libc::stat),
}

pub struct FileHandle {
    pub(super) raw: *mut sys::zend_file_handle,
    /// `ZEND_INCLUDE` or `ZEND_REQUIRE`.
    pub(super) mode: c_int,
}

impl FileHandle {
    /// Lends a handle for a file that is not open yet.
    pub fn with_name<T>(name: &ZStr, body: impl FnOnce(&mut Self) -> T) -> T {
        let mut raw = MaybeUninit::uninit();
        // SAFETY: the handle is initialised, used and destroyed in place. The engine may list a copy, and drops that.
        unsafe {
            sys::zend_stream_init_filename_ex(raw.as_mut_ptr(), name.raw());
            let result = body(&mut Self { raw: raw.as_mut_ptr(), mode: sys::ZEND_INCLUDE as c_int });
            sys::zend_destroy_file_handle(raw.as_mut_ptr());
            result
        }
    }

    /// The name that was asked for.
    #[inline]
    pub fn name(&self) -> Option<&ZStr> {
        // SAFETY: the handle holds its name.
        unsafe { ZStr::from_nullable((*self.raw).filename) }
    }

    /// The real path, once it is open.
    #[inline]
    pub fn path(&self) -> Option<&ZStr> {
        // SAFETY: the handle holds its path, which is replaced only through `&mut self`.
        unsafe { ZStr::from_nullable((*self.raw).opened_path) }
    }

    /// Gives it a path without opening it.
    pub fn pretend_open(&self, path: OwnedStr) {
        match self.path() {
            Some(_) => path.release(),
            // SAFETY: the handle takes over the reference.
            None => unsafe { (*self.raw).opened_path = path.into_raw() },
        }
    }

    #[inline]
    pub fn is_open(&self) -> bool {
        // SAFETY: a live handle.
        unsafe { u32::from((*self.raw).type_) != sys::ZEND_HANDLE_FILENAME }
    }

    /// Whether this is the script that the request asked for.
    #[inline]
    pub fn is_entry_script(&self) -> bool {
        // SAFETY: a live handle.
        unsafe { (*self.raw).primary_script }
    }

    /// Opens it as the engine would.
    pub fn open_plainly(&self) -> bool {
        // SAFETY: it is called as the engine would have.
        OPEN.get().is_some_and(|open| unsafe { open(self.raw) } == sys::SUCCESS)
    }

    /// Gives it another name, and returns the one that it had.
    pub fn rename(&mut self, name: OwnedStr) -> Option<OwnedStr> {
        // SAFETY: the handle holds one reference to its name.
        unsafe { OwnedStr::from_raw(std::ptr::replace(&raw mut (*self.raw).filename, name.into_raw())) }
    }

    /// Gives it a path that is no other file's very string: the compiler tells files apart by the string's address.
    pub fn unshare_path(&mut self) {
        if let Some(own) = self.path().filter(|path| path.is_shared()).map(|path| OwnedStr::new(path.bytes())) {
            // SAFETY: the handle holds one reference to its path.
            unsafe { OwnedStr::release_raw(std::ptr::replace(&raw mut (*self.raw).opened_path, own.into_raw())) };
        }
    }

    /// Compiles it as the engine would. `None` after an error.
    pub fn compile_plainly(&self) -> Option<OpArray> {
        // SAFETY: it is called as the engine would have, and returns null or an op array of ours.
        unsafe { OpArray::from_raw(COMPILE.get()?(self.raw, self.mode)) }
    }

    /// Reports that it could not be opened, as the compiler would have.
    pub fn report_failure(&self) {
        let message = match self.mode as u32 {
            sys::ZEND_REQUIRE => sys::ZMSG_FAILED_REQUIRE_FOPEN,
            _ => sys::ZMSG_FAILED_INCLUDE_FOPEN,
        };
        if let (Ok(()), Some(name)) = (check_exception(), self.name()) {
            // SAFETY: these messages take a C string.
            unsafe { sys::zend_message_dispatcher(message.into(), name.bytes_with_nul().as_ptr().cast()) };
        }
    }

    /// What the open handle reads from, if it is a kind whose changes can be seen.
    pub fn source(&self) -> Option<Source> {
        let mut status = MaybeUninit::<libc::stat>::zeroed();
        // SAFETY: the type says which member is set, and PHP's own reader says that a stream is PHP's. Neither kind
        // of stream runs PHP code for a stat, which fills in a `struct stat`.
        let (is_phar, result, status) = unsafe {
            let (is_phar, result) = match u32::from((*self.raw).type_) {
                sys::ZEND_HANDLE_FP => {
                    (false, libc::fstat(libc::fileno((*self.raw).handle.fp.cast()), status.as_mut_ptr()))
                }
                sys::ZEND_HANDLE_STREAM => {
                    let sys::zend_stream { handle, reader, .. } = (*self.raw).handle.stream;
                    (reader? as *const () == read_stream as *const ()).then_some(())?;
                    let stream = handle.cast::<sys::php_stream>();
                    let wrapper = (*stream).wrapper.as_ref().filter(|_| (*stream).readfilters.head.is_null())?;
                    let is_phar = (*wrapper.wops).label.as_ref().is_some_and(|label| CStr::from_ptr(label) == c"phar");
                    (is_phar || std::ptr::eq(wrapper, &raw const sys::php_plain_files_wrapper)).then_some(())?;
                    (is_phar, stat_stream(stream, status.as_mut_ptr().cast()))
                }
                _ => return None,
            };
            (is_phar, result, status.assume_init())
        };
        (result == 0 && status.st_mode & libc::S_IFMT == libc::S_IFREG).then_some(if is_phar {
            Source::Phar(status)
        } else {
            Source::File(status)
        })
    }

    /// Reads all of an open file now, for the compiler to use later.
    pub fn read(&self) -> Option<&[u8]> {
        let (mut start, mut len) = (std::ptr::null_mut(), 0);
        // SAFETY: a live handle, which keeps the buffer.
        (unsafe { sys::zend_stream_fixup(self.raw, &mut start, &mut len) } == sys::SUCCESS).then(|| self.text())?
    }

    /// The text that has been read.
    pub fn text(&self) -> Option<&[u8]> {
        // SAFETY: null, or a buffer of that length that the handle owns.
        unsafe { (*self.raw).buf.as_ref().map(|_| std::slice::from_raw_parts((*self.raw).buf.cast(), (*self.raw).len)) }
    }
}
