//! Explaining a clash with the stock APCu, whose module has the same name as the one that PHP loads from here.
//!
//! PHP refuses whichever comes second, and says only that `apcu` is already loaded. If that is this library, none of
//! its hooks will run. So the advice takes the place of PHP's warning, from the moment that the library is opened.

use super::{LocalCell, ZStr, error, module, sys};
use std::ffi::c_int;

type Reporter = unsafe extern "C" fn(c_int, *mut sys::zend_string, u32, *mut sys::zend_string);

const REFUSAL: &[u8] = b"Module \"apcu\" is already loaded";

static EARLIER: LocalCell<Option<Reporter>> = LocalCell::new(None);
static ADVICE: LocalCell<Option<&'static str>> = LocalCell::new(None);

unsafe extern "C" fn report(level: c_int, file: *mut sys::zend_string, line: u32, message: *mut sys::zend_string) {
    // SAFETY: the engine passes a message that outlives the call.
    if unsafe { ZStr::from_raw(message) }.bytes() == REFUSAL {
        return error::warn_at_startup(ADVICE.replace(None).unwrap_or(
            "APCu is enabled too, so PHP loads only whichever comes first. \
             Disable APCu: run `phpdismod apcu`, or remove extension=apcu from your ini files",
        ));
    }
    // SAFETY: it is called as the engine would have.
    EARLIER.get().inspect(|earlier| unsafe { earlier(level, file, line, message) });
}

fn is_watching() -> bool {
    // SAFETY: a plain read.
    unsafe { sys::zend_error_cb }.is_some_and(|current| std::ptr::fn_addr_eq(current, report as Reporter))
}

/// For each time that PHP opens the library. It opens every extension before it starts any, so nobody else has
/// wrapped the reporter yet, except on a late load.
pub fn watch() {
    if is_watching() {
        ADVICE.set(Some("it is enabled twice. Remove one extension=hearth from your ini files"));
    } else if !module::is_late() {
        // SAFETY: the engine is starting, and the library is never unloaded.
        unsafe { EARLIER.set(std::ptr::replace(&raw mut sys::zend_error_cb, Some(report))) };
    }
}

/// For the module's start-up. A reporter that another module has wrapped since stays, and passes everything on.
pub fn stop_watching() {
    if is_watching() {
        // SAFETY: the engine is starting.
        unsafe { sys::zend_error_cb = EARLIER.get() };
    }
}
