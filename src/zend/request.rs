//! The running request and its server.

use super::call::check_exception;
use super::{Outcome, sys};
use std::ffi::CStr;
use std::time::Duration;

pub fn sapi_name() -> &'static [u8] {
    // SAFETY: the SAPI sets its name before any module starts.
    unsafe { CStr::from_ptr(sys::sapi_module.name).to_bytes() }
}

/// Whether PHP runs one script from a terminal or a job, with no directory's settings.
pub fn is_command() -> bool {
    matches!(sapi_name(), b"cli" | b"phpdbg")
}

/// Whether PHP starts once for many requests. `php-cgi` may start for each.
pub fn is_server() -> bool {
    !is_command() && sapi_name() != b"cgi-fcgi"
}

/// Lends the path of the script that the request asked for, or nothing.
pub fn with_script_path<T>(body: impl FnOnce(&[u8]) -> T) -> T {
    // SAFETY: null or a C string that lasts for the request.
    body(unsafe { sys::sg!(request_info).path_translated.as_ref().map_or(b"", |path| CStr::from_ptr(path).to_bytes()) })
}

/// Whether `bytes` more can be allocated without coming near `memory_limit`.
#[inline]
pub fn has_room_for(bytes: usize) -> bool {
    /// The heap grows by 2 MB at a time.
    const MARGIN: usize = 4 << 20;
    // SAFETY: plain reads. No limit is -1, and so the largest size.
    unsafe {
        sys::zend_memory_usage(true).saturating_add(bytes).saturating_add(MARGIN) <= sys::pg!(memory_limit) as usize
    }
}

/// Does what the VM does between instructions, for a function that has been asleep for `waited`.
///
/// PHP's timer counts processor time, which a sleeper does not use, so the wait is held against the limit here.
pub fn handle_interrupts(waited: Duration) -> Outcome<()> {
    // SAFETY: a request is running. The flags are volatile because signal handlers set them.
    unsafe {
        let executor = sys::eg();
        let limit = (*executor).timeout_seconds;
        if (&raw const (*executor).timed_out).cast::<bool>().read_volatile()
            || (limit > 0 && waited.as_secs() >= limit as u64)
        {
            sys::zend_timeout();
        }
        let interrupted = (&raw mut (*executor).vm_interrupt).cast::<bool>();
        if interrupted.read_volatile() {
            interrupted.write_volatile(false);
            sys::zend_interrupt_function.inspect(|interrupt| interrupt((*executor).current_execute_data));
        }
    }
    check_exception()
}

/// Stops the engine from looking at the names of the request's stream wrappers and filters.
///
/// It frees those two tables after `post_deactivate`, when a name that came from a cache may be gone.
pub fn forget_stream_names() {
    // SAFETY: the tables are null or this request's. Names that are not freed go with the request's heap.
    unsafe {
        for table in [sys::fg!(stream_wrappers), sys::fg!(stream_filters)] {
            if !table.is_null() {
                (*table).u.flags |= sys::HASH_FLAG_STATIC_KEYS;
            }
        }
    }
}
