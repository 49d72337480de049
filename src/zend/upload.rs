//! The events of a multipart request's body, which PHP reads before the script starts.

use super::{LocalCell, sys};
use std::ffi::{CStr, c_char, c_int, c_uint, c_void};

pub enum Event<'e> {
    Start {
        total: usize,
    },
    Field {
        name: &'e [u8],
        value: &'e [u8],
    },
    FileStart {
        name: &'e [u8],
        filename: &'e [u8],
    },
    FileData,
    /// `error` is one of PHP's `UPLOAD_ERR_` numbers.
    FileEnd {
        temporary: &'e [u8],
        error: i32,
    },
    End,
}

type Callback = unsafe extern "C" fn(c_uint, *mut c_void, *mut *mut c_void) -> c_int;
/// It gets the bytes of the body read so far.
type Listener = fn(Event, usize);

static EARLIER: LocalCell<Option<Callback>> = LocalCell::new(None);
static LISTENER: LocalCell<Option<Listener>> = LocalCell::new(None);

/// For the end of start-up. The session extension's own listener goes on being called.
pub fn listen(listener: Listener) {
    LISTENER.set(Some(listener));
    // SAFETY: no request is running, and the library is never unloaded.
    unsafe { EARLIER.set(std::ptr::replace(&raw mut sys::php_rfc1867_callback, Some(callback))) };
}

/// For shutdown, so that the session extension finds its own listener there, and removes it.
pub fn stop_listening() {
    if LISTENER.replace(None).is_some() {
        // SAFETY: no request is running.
        unsafe { sys::php_rfc1867_callback = EARLIER.get() };
    }
}

unsafe extern "C" fn callback(kind: c_uint, data: *mut c_void, extra: *mut *mut c_void) -> c_int {
    // SAFETY: the kind says what the data is, and its strings are null or last for the call. All but the first start
    // with the number of bytes read.
    unsafe {
        let text = |text: *const c_char| if text.is_null() { &[][..] } else { CStr::from_ptr(text).to_bytes() };
        let result = EARLIER.get().map_or(sys::SUCCESS, |earlier| earlier(kind, data, extra));
        let event = match kind {
            sys::MULTIPART_EVENT_START => Event::Start { total: *data.cast() },
            sys::MULTIPART_EVENT_FORMDATA => {
                let field = *data.cast::<sys::multipart_event_formdata>();
                Event::Field { name: text(field.name), value: super::elements((*field.value).cast(), field.length) }
            }
            sys::MULTIPART_EVENT_FILE_START => {
                let file = *data.cast::<sys::multipart_event_file_start>();
                Event::FileStart { name: text(file.name), filename: text(*file.filename) }
            }
            sys::MULTIPART_EVENT_FILE_DATA => Event::FileData,
            sys::MULTIPART_EVENT_FILE_END => {
                let file = *data.cast::<sys::multipart_event_file_end>();
                Event::FileEnd { temporary: text(file.temp_filename), error: file.cancel_upload }
            }
            _ => Event::End,
        };
        if let Some(listener) = LISTENER.get() {
            listener(event, if kind == sys::MULTIPART_EVENT_START { 0 } else { *data.cast() });
        }
        result
    }
}
