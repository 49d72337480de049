//! Catching the engine's `longjmp`, so that it passes over no Rust destructor.

use super::sys;
use std::ffi::c_void;
use std::mem::{ManuallyDrop, MaybeUninit};

/// A fatal error that has been reported and must go on unwinding.
#[must_use]
pub struct Bailout(());

impl Bailout {
    /// The calling frames must own nothing with a destructor.
    pub fn resume(self) -> ! {
        // SAFETY: a bailout was caught, so there is an outer handler to jump to.
        unsafe { sys::_zend_bailout(c"hearth".as_ptr(), 0) }
    }
}

/// Runs `body`, which must own nothing with a destructor while it calls the engine.
#[inline]
pub fn catch<T, F: FnOnce() -> T>(body: F) -> Result<T, Bailout> {
    unsafe extern "C" fn enter<T, F: FnOnce() -> T>(frame: *mut c_void) {
        // SAFETY: `catch` passes its own frame, and this runs once.
        unsafe {
            let (body, result) = &mut *frame.cast::<(ManuallyDrop<F>, MaybeUninit<T>)>();
            result.write(ManuallyDrop::take(body)());
        }
    }
    let mut frame = (ManuallyDrop::new(body), MaybeUninit::<T>::uninit());
    // SAFETY: `enter` matches the frame's type, and has written the result if it returned.
    unsafe {
        match sys::hearth_try(Some(enter::<T, F>), (&raw mut frame).cast()) {
            true => Ok(frame.1.assume_init()),
            false => Err(Bailout(())),
        }
    }
}

/// Lends `value` to `body`, and drops it even if `body` bails out.
pub fn holding<V, T>(mut value: V, body: impl FnOnce(&mut V) -> T) -> T {
    let result = catch(|| body(&mut value));
    drop(value);
    result.unwrap_or_else(|bailout| bailout.resume())
}

/// Runs `body`, and carries on after a fatal error in it, which has been reported. For compiling alone: nothing can
/// put right what running code leaves half-done.
pub fn recover<T>(body: impl FnOnce() -> T) -> Option<T> {
    // SAFETY: a bailout forgets the running frame, which is still there.
    unsafe {
        let frame = sys::eg!(current_execute_data);
        catch(body).inspect_err(|_| sys::eg!(current_execute_data) = frame).ok()
    }
}
