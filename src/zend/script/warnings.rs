//! Lists of warnings, in the form in which the engine records them.

use crate::zend::{ZStr, elements, sys};
use std::ffi::c_int;
use std::ptr;

#[derive(Clone, Copy)]
pub struct Warnings {
    pub list: *mut *mut Warning,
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
            Self { list: list.cast(), count }
        }
    }

    /// Makes these the engine's list, and says whether it is to add to them.
    pub(super) fn set_recorded(self, recording: bool) {
        let (list, count) = (self.list.cast(), self.count);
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
    #[cfg_attr(delayed_diagnostics, allow(unused_variables))]
    pub(super) unsafe fn push(&mut self, kind: c_int, file: &ZStr, line: u32, message: &ZStr, after: Declared) {
        let (filename, message, count) = (file.share().into_raw(), message.share().into_raw(), self.count as usize);
        let info = sys::zend_error_info { type_: kind & sys::E_ALL as c_int, lineno: line, filename, message };
        // SAFETY: the caller's promise, and each allocation has the size of what is written to it.
        unsafe {
            let warning = sys::_emalloc(size_of::<Warning>()).cast::<Warning>();
            warning.write(Warning {
                info,
                #[cfg(not(delayed_diagnostics))]
                after,
            });
            self.list = sys::_erealloc(self.list.cast(), (count + 1) * size_of::<usize>()).cast();
            self.list.add(count).write(warning);
        }
        self.count += 1;
    }

    /// # Safety
    /// They must stay alive while the iterator does.
    pub(super) unsafe fn iter(self) -> impl Iterator<Item = Warning> {
        // SAFETY: the caller's promise.
        unsafe { elements(self.list, self.count as usize).iter().map(|&warning| *warning) }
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

/// How many functions and classes have been declared.
#[derive(Clone, Copy)]
pub(super) struct Declared {
    pub functions: u32,
    pub classes: u32,
}

impl Declared {
    /// By the running request, beyond `start`.
    pub fn since(start: Self) -> Self {
        // SAFETY: a request is running.
        let [functions, classes] =
            unsafe { [sys::cg!(function_table), sys::cg!(class_table)].map(|table| (*table).nNumOfElements) };
        Self { functions: functions.saturating_sub(start.functions), classes: classes.saturating_sub(start.classes) }
    }

    pub fn so_far() -> Self {
        Self::since(Self { functions: 0, classes: 0 })
    }
}

/// One of a list that is alive. Where the engine does the recording, it is the engine's record and no more.
#[derive(Clone, Copy)]
#[repr(C)]
pub struct Warning {
    pub info: sys::zend_error_info,
    #[cfg(not(delayed_diagnostics))]
    after: Declared,
}

impl Warning {
    /// What its file has declared when it is raised. A later engine holds all back until the end.
    pub(super) fn after(&self) -> Declared {
        #[cfg(delayed_diagnostics)]
        return Declared { functions: u32::MAX, classes: u32::MAX };
        #[cfg(not(delayed_diagnostics))]
        self.after
    }

    /// It may run an error handler.
    pub(super) fn raise(self) {
        // SAFETY: its list holds its strings.
        unsafe { sys::zend_error_zstr_at(self.info.type_, self.info.filename, self.info.lineno, self.info.message) };
    }
}
