//! Hearing of each moment at which the pcntl extension may have taken over a signal, or blocked one.
//!
//! A script can do either to any signal. pcntl also blocks all of them while it runs a script's callbacks.

use super::call::Handler;
use super::{Call, LocalCell, Outcome, Zval, module, sys};
use crate::handler;

type FrameHook = Option<unsafe extern "C" fn(*mut sys::zend_execute_data)>;
type TickHook = Option<unsafe extern "C" fn(i32)>;

static LISTENER: LocalCell<fn()> = LocalCell::new(|| {});
static FUNCTIONS: [LocalCell<Option<Handler>>; 3] = [const { LocalCell::new(None) }; 3];
/// The engine's hooks through which pcntl gets to its callbacks, from the first time that a script sets one.
static DISPATCHERS: LocalCell<Option<(FrameHook, TickHook)>> = LocalCell::new(None);
/// The engine's executor, while [`enter_callback`] stands in for it.
static EXECUTOR: LocalCell<FrameHook> = LocalCell::new(None);

/// For start-up.
pub fn follow(listener: fn()) {
    LISTENER.set(listener);
    DISPATCHERS.set(None);
    let wrappers = [
        ("pcntl_signal", handler!(set_callback)),
        ("pcntl_sigprocmask", handler!(|call| then_tell(call, 1))),
        ("pcntl_signal_dispatch", handler!(|call| Ok(dispatching(|| forward(call, 2))))),
    ];
    for (original, (name, wrapper)) in FUNCTIONS.iter().zip(wrappers) {
        original.set(module::replace_handler(name, wrapper));
    }
}

fn forward(call: &Call, function: usize) -> Zval {
    FUNCTIONS[function].get().map_or(Zval::FALSE, |original| call.forward(original))
}

fn then_tell(call: &Call, function: usize) -> Outcome {
    let result = forward(call, function);
    LISTENER.get()();
    Ok(result)
}

fn set_callback(call: &Call) -> Outcome {
    unsafe extern "C" fn interrupt(frame: *mut sys::zend_execute_data) {
        // SAFETY: it is called as the engine would have.
        DISPATCHERS.get().and_then(|hooks| hooks.0).inspect(|earlier| dispatching(|| unsafe { earlier(frame) }));
    }
    unsafe extern "C" fn tick(count: i32) {
        // SAFETY: it is called as the engine would have.
        DISPATCHERS.get().and_then(|hooks| hooks.1).inspect(|earlier| dispatching(|| unsafe { earlier(count) }));
    }
    if DISPATCHERS.get().is_none() {
        // SAFETY: both pass every call on, and the library is never unloaded.
        unsafe {
            DISPATCHERS.set(Some((sys::zend_interrupt_function, sys::zend_ticks_function)));
            sys::zend_interrupt_function = Some(interrupt);
            sys::zend_ticks_function = Some(tick);
        }
    }
    then_tell(call, 0)
}

/// Runs `dispatch`, and tells the listener just before the first PHP code that it calls.
fn dispatching<T>(dispatch: impl FnOnce() -> T) -> T {
    if EXECUTOR.get().is_none() {
        // SAFETY: the stand-in steps aside before it runs anything.
        EXECUTOR.set(unsafe { std::ptr::replace(&raw mut sys::zend_execute_ex, Some(enter_callback)) });
    }
    let result = dispatch();
    step_aside();
    result
}

fn step_aside() {
    // SAFETY: it puts back what was there.
    EXECUTOR.replace(None).inspect(|&executor| unsafe { sys::zend_execute_ex = Some(executor) });
}

unsafe extern "C" fn enter_callback(frame: *mut sys::zend_execute_data) {
    step_aside();
    LISTENER.get()();
    // SAFETY: it is called as the engine would have.
    unsafe { sys::zend_execute_ex.expect("the engine has an executor")(frame) }
}
