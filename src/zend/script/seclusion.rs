//! Keeping the compiler apart from the request that happens to run it.
//!
//! Meanwhile it looks into no other file, and no PHP code runs. What it would have done to the request, raising warnings
//! and filling superglobals, is noted instead, so that loading the file does it alike after a miss and after a hit.

use super::superglobals::{Listener, Mentions};
use super::warnings::{Declared, Warnings};
use crate::zend::detour::Detour;
use crate::zend::{LocalCell, ZStr, sys};
use std::ffi::c_int;

const SELF_CONTAINED: u32 = sys::ZEND_COMPILE_HANDLE_OP_ARRAY
    | sys::ZEND_COMPILE_IGNORE_INTERNAL_CLASSES
    | sys::ZEND_COMPILE_DELAYED_BINDING
    | sys::ZEND_COMPILE_NO_CONSTANT_SUBSTITUTION
    | sys::ZEND_COMPILE_IGNORE_OTHER_FILES
    | UNOBSERVED;
#[cfg(declaration_observers)]
const UNOBSERVED: u32 = sys::ZEND_COMPILE_IGNORE_OBSERVER;
#[cfg(not(declaration_observers))]
const UNOBSERVED: u32 = 0;

type ErrorCallback = unsafe extern "C" fn(c_int, *mut sys::zend_string, u32, *mut sys::zend_string);

/// What the request had, and the warnings so far.
#[derive(Clone, Copy)]
struct Saved {
    options: u32,
    handler: sys::zval,
    recording: (bool, Warnings),
    was_gc_protected: bool,
    listener: Listener,
    declared: Declared,
    held: Warnings,
}

static SAVED: LocalCell<Option<Saved>> = LocalCell::new(None);
// SAFETY: `hold_back` passes on the errors of a worker that is not in seclusion.
static REPORTER: Detour<ErrorCallback> = unsafe { Detour::new(&raw mut sys::zend_error_cb, hold_back) };

/// It must be ended, even after a bailout.
#[must_use]
pub(super) struct Seclusion {
    outer: Option<Saved>,
}

impl Seclusion {
    pub fn begin() -> Self {
        // SAFETY: a request is running, and `leave` puts everything back.
        unsafe {
            let (compiler, executor) = (sys::cg(), sys::eg());
            let saved = Saved {
                options: (*compiler).compiler_options,
                handler: (*executor).user_error_handler,
                recording: ((*executor).record_errors, Warnings::recorded()),
                // A collection could run destructors.
                was_gc_protected: sys::gc_protect(true),
                listener: Listener::begin(),
                declared: Declared::so_far(),
                held: Warnings::NONE,
            };
            (*compiler).compiler_options |= SELF_CONTAINED;
            (*executor).user_error_handler.u1.type_info = sys::IS_UNDEF;
            // An older engine raises what it records, and stops recording at the first class that it binds early.
            Warnings::NONE.set_recorded(cfg!(delayed_diagnostics));
            if !cfg!(delayed_diagnostics) {
                REPORTER.take();
            }
            Self { outer: SAVED.replace(Some(saved)) }
        }
    }

    /// The caller gets to own the warnings.
    pub fn end(self) -> (Warnings, Mentions) {
        SAVED.replace(self.outer).map_or((Warnings::NONE, Mentions::default()), leave)
    }
}

fn leave(saved: Saved) -> (Warnings, Mentions) {
    let warnings = if cfg!(delayed_diagnostics) { Warnings::recorded() } else { saved.held };
    saved.recording.1.set_recorded(saved.recording.0);
    // SAFETY: these are what was there.
    unsafe {
        (sys::cg!(compiler_options), sys::eg!(user_error_handler)) = (saved.options, saved.handler);
        sys::gc_protect(saved.was_gc_protected);
    }
    if !cfg!(delayed_diagnostics) {
        REPORTER.leave();
    }
    (warnings, saved.listener.end())
}

/// A fatal error ends the seclusion, and comes after the warnings that went before it.
unsafe extern "C" fn hold_back(kind: c_int, file: *mut sys::zend_string, line: u32, message: *mut sys::zend_string) {
    let is_fatal = kind as u32 & sys::E_FATAL_ERRORS != 0;
    // SAFETY: the engine passes live strings, and the earlier callback is called as it would have been.
    unsafe {
        match (SAVED.get(), ZStr::from_nullable(file)) {
            (Some(saved), _) if is_fatal => {
                SAVED.set(None);
                let (warnings, mentions) = leave(saved);
                mentions.fill();
                warnings.iter().for_each(|warning| warning.raise());
            }
            (Some(mut saved), Some(file)) => {
                saved.held.push(kind, file, line, ZStr::from_raw(message), Declared::since(saved.declared));
                return SAVED.set(Some(saved));
            }
            _ => {}
        }
        REPORTER.displaced().inspect(|report| report(kind, file, line, message));
    }
}
