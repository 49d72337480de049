//! Raising PHP's warnings and errors. A message is always passed as text, never as a format.

use super::{OwnedStr, Thrown, complaints, sys};
use std::{ffi::c_char, fmt::Display, ptr};

/// Formats into the request's heap, since the handler that gets the message may bail out.
fn with_text(message: impl Display, raise: impl FnOnce(*const c_char)) {
    let text = super::bailout::holding(message.to_string(), |text| OwnedStr::new(text.as_bytes()));
    text.spend(|text| raise(text.bytes_with_nul().as_ptr().cast()));
}

fn report(level: u32, message: impl Display) {
    // SAFETY: the format matches its one argument.
    with_text(message, |text| unsafe { sys::zend_error(level as i32, c"%s".as_ptr(), text) });
}

fn report_in_function(level: u32, message: impl Display) {
    // SAFETY: the format matches its one argument.
    with_text(message, |text| unsafe { sys::php_error_docref(ptr::null(), level as i32, c"%s".as_ptr(), text) });
}

/// A warning that starts with the running function's name.
#[cold]
pub fn warn(message: impl Display) {
    report_in_function(sys::E_WARNING, message);
}

#[cold]
pub fn warn_plainly(message: impl Display) {
    report(sys::E_WARNING, message);
}

#[cold]
pub fn notice(message: impl Display) {
    report(sys::E_NOTICE, message);
}

/// It also fails a health check, which takes the first setting that it names for the culprit.
#[cold]
pub fn warn_at_startup(message: impl Display) {
    complaints::keep(&message.to_string());
    report(sys::E_CORE_WARNING, format_args!("Hearth: {message}"));
}

/// The same, for the log alone.
#[cold]
pub fn log_at_startup(message: impl Display) {
    complaints::keep(&message.to_string());
    log(format_args!("Hearth: {message}"));
}

/// Ends the request.
#[cold]
pub fn fatal(message: impl Display) -> ! {
    report_in_function(sys::E_ERROR, message);
    unreachable!("a fatal error bails out")
}

/// The same, without the running function's name.
#[cold]
pub fn fatal_plainly(message: impl Display) -> ! {
    report(sys::E_ERROR, message);
    unreachable!("a fatal error bails out")
}

/// Ends the process.
#[cold]
pub fn fatal_at_startup(message: impl Display) -> ! {
    report(sys::E_CORE_ERROR, message);
    std::process::exit(1)
}

/// Throws an `Error`.
#[cold]
pub fn throw(message: impl Display) -> Thrown {
    // SAFETY: the format matches its one argument.
    with_text(message, |text| unsafe { sys::zend_throw_error(ptr::null_mut(), c"%s".as_ptr(), text) });
    Thrown
}

/// Writes a line to PHP's error log, and never to the page.
#[cold]
pub fn log(message: impl Display) {
    // SAFETY: it only reads the text.
    with_text(message, |text| unsafe { sys::php_log_err_with_severity(text, libc::LOG_WARNING) });
}

/// Runs `body` as `@` would.
pub fn silenced<T>(body: impl FnOnce() -> T) -> T {
    // SAFETY: plain reads and writes of a global.
    unsafe {
        let level = ptr::replace(&raw mut sys::eg!(error_reporting), 0);
        let result = body();
        sys::eg!(error_reporting) = level;
        result
    }
}

/// Throws a `ValueError` about an argument, counted from 0.
#[cold]
pub fn bad_argument(index: u32, message: impl Display) -> Thrown {
    // SAFETY: the format matches its one argument.
    with_text(message, |text| unsafe { sys::zend_argument_value_error(index + 1, c"%s".as_ptr(), text) });
    Thrown
}
