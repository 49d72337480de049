//! Seeing what `__serialize()` and `__sleep()` hand to a serializer, as it calls them.
//!
//! The engine runs a method that native code calls through `zend_execute_ex`. That points here only while the serializer
//! itself is running: PHP code, and whatever it compiles, always finds the engine as it was.
//!
//! Other threads would not: their calls would each take room on the C stack meanwhile, which a deep recursion overflows.
//! So beside other threads nothing is watched, and a serializer goes as deep as it would in `serialize()`.

use super::call::check_exception;
use super::detour::Detour;
use super::object::ObjectRef;
use super::{LocalCell, Thrown, ZArray, ZStr, Zval, bailout, error, sys, threads};
use std::ptr::{self};

/// A hook that has returned an array.
pub struct Returned<'r> {
    pub object: ObjectRef<'r>,
    /// Whether the array names properties, as that of `__sleep()` does.
    pub is_names: bool,
    pub array: &'r ZArray,
    /// An address on the stack, which is lower the deeper the serializer has gone.
    pub stack: usize,
}

type Execute = unsafe extern "C" fn(*mut sys::zend_execute_data);

struct Watch<'w> {
    admit: &'w mut dyn FnMut(Returned) -> bool,
    has_refused: bool,
    fiber: *mut sys::zend_fiber_context,
}

static WATCH: LocalCell<*mut ()> = LocalCell::new(ptr::null_mut());
// SAFETY: `execute` passes every call on.
static EXECUTOR: Detour<Execute> = unsafe { Detour::new(&raw mut sys::zend_execute_ex, execute) };

/// Points the engine here, for `watch`. With null it puts back what was there.
fn divert(watch: *mut ()) {
    match (WATCH.replace(watch).is_null(), watch.is_null()) {
        (true, false) => EXECUTOR.take(),
        (false, true) => EXECUTOR.leave(),
        _ => {}
    }
}

unsafe extern "C" fn execute(frame: *mut sys::zend_execute_data) {
    let (watch, original) = (WATCH.get(), EXECUTOR.displaced().expect("the engine has an executor"));
    // SAFETY: the watch lives in `watching`, further up this fiber's stack. The frame is valid until it has run, and
    // the serializer holds the object and the result for longer.
    unsafe {
        let state = watch.cast::<Watch>();
        // The collector runs destructors in a fiber of its own, which may be left for later.
        if state.is_null() || (*state).fiber != sys::eg!(current_fiber_context) {
            return original(frame);
        }
        let this = Zval::from_raw(&raw const (*frame).This);
        let this = if this.kind() == sys::IS_OBJECT {
            Zval::from_pointer(sys::IS_OBJECT, (*frame).This.value.obj)
        } else {
            Zval::NULL
        };
        let is_named = |name: &[u8]| {
            ZStr::from_nullable((*(*frame).func).common.function_name)
                .is_some_and(|own| own.bytes().eq_ignore_ascii_case(name))
        };
        let (is_names, result) = (is_named(b"__sleep"), (*frame).return_value.cast::<Zval>());
        let object = ObjectRef::of(&this).filter(|_| is_names || is_named(b"__serialize"));
        divert(ptr::null_mut());
        original(frame);
        if let (Some(object), Ok(())) = (object, check_exception())
            && let Some(array) = result.as_ref().and_then(|result| result.dereferenced().as_array())
            && !((*state).admit)(Returned { object, is_names, array, stack: (&raw const watch).addr() })
        {
            // Nothing but an exception stops a serializer.
            (*state).has_refused = true;
            let Thrown = error::throw("The value cannot be stored");
        }
        divert(watch);
    }
}

/// Runs a serializer, and stops it once `admit` refuses what a hook has returned. `serialize` must then give up its
/// result as after any exception. None is left pending for that.
pub fn watching<T>(admit: &mut dyn FnMut(Returned) -> bool, serialize: impl FnOnce() -> T) -> T {
    if !threads::is_alone() {
        return serialize();
    }
    // SAFETY: a plain read.
    let mut watch = Watch { admit, has_refused: false, fiber: unsafe { sys::eg!(current_fiber_context) } };
    let outer = WATCH.get();
    divert((&raw mut watch).cast());
    let result = bailout::catch(serialize);
    divert(outer);
    let result = result.unwrap_or_else(|bailout| bailout.resume());
    if watch.has_refused {
        // SAFETY: the pending exception is the one that `execute` threw.
        unsafe { sys::zend_clear_exception() };
    }
    result
}
