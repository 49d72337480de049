//! Lists of warnings, in the form in which the engine records them.

use crate::zend::{ZStr, elements, sys};
use std::ffi::c_int;
use std::ptr;

#[derive(Clone, Copy)]
pub struct Warnings {
    pub list: *mut *mut sys::zend_error_info,
    pub count: u32,
}

impl Warnings {
    pub const NONE: Self = Self { list: ptr::null_mut(), count: 0 };

    /// Those that the engine has recorded so far. It still owns them.
    pub fn recorded() -> Self {
        // SAFETY: plain reads.
        unsafe {
            #[cfg(diagnostics_buffer)]
            let sys::zend_err_buf { errors: list, size: count, .. } = sys::eg!(errors);
            #[cfg(not(diagnostics_buffer))]
            let (list, count) = (sys::eg!(errors), sys::eg!(num_errors));
            Self { list, count }
        }
    }

    /// Makes these the engine's list, and says whether it is to add to them.
    pub(super) fn set_recorded(self, recording: bool) {
        let Self { list, count } = self;
        // SAFETY: plain writes.
        unsafe {
            sys::eg!(record_errors) = recording;
            #[cfg(diagnostics_buffer)]
            let list = sys::zend_err_buf { errors: list, size: count, capacity: count };
            #[cfg(not(diagnostics_buffer))]
            (&raw mut sys::eg!(num_errors)).write(count);
            sys::eg!(errors) = list;
        }
    }

    /// # Safety
    /// The caller must own them, in the request's heap.
    pub(super) unsafe fn push(&mut self, kind: c_int, file: &ZStr, line: u32, message: &ZStr) {
        let (filename, message, count) = (file.share().into_raw(), message.share().into_raw(), self.count as usize);
        // SAFETY: the caller's promise, and each allocation has the size of what is written to it.
        unsafe {
            let warning = sys::_emalloc(size_of::<sys::zend_error_info>()).cast::<sys::zend_error_info>();
            warning.write(sys::zend_error_info { type_: kind & sys::E_ALL as c_int, lineno: line, filename, message });
            self.list = sys::_erealloc(self.list.cast(), (count + 1) * size_of::<usize>()).cast();
            self.list.add(count).write(warning);
        }
        self.count += 1;
    }

    /// # Safety
    /// They must stay alive while the iterator does.
    pub(super) unsafe fn iter(self) -> impl Iterator<Item = Warning> {
        // SAFETY: the caller's promise.
        unsafe { elements(self.list, self.count as usize).iter().map(|&warning| Warning(*warning)) }
    }

    /// # Safety
    /// The caller must own them.
    pub(super) unsafe fn free(self) {
        // SAFETY: the engine frees its list, which is this one for the moment.
        unsafe {
            let (recording, outer) = (sys::eg!(record_errors), Self::recorded());
            self.set_recorded(false);
            sys::zend_free_recorded_errors();
            outer.set_recorded(recording);
        }
    }
}

/// One of a list that is alive.
pub(super) struct Warning(sys::zend_error_info);

impl Warning {
    /// How far the compiler has come when it is raised. A later engine holds all back until the end.
    pub fn line(&self) -> u32 {
        if cfg!(delayed_diagnostics) { u32::MAX } else { self.0.lineno }
    }

    /// It may run an error handler.
    pub fn raise(self) {
        // SAFETY: its list holds its strings.
        unsafe { sys::zend_error_zstr_at(self.0.type_, self.0.filename, self.0.lineno, self.0.message) };
    }
}
