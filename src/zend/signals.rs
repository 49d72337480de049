//! Hearing of each moment at which the pcntl extension may have taken over a signal, or blocked one.
//!
//! A script can do either to any signal. pcntl also blocks all of them while it runs a script's callbacks.

use super::call::Handler;
use super::detour::Detour;
use super::{Call, LocalCell, Outcome, Zval, module, sys};
use crate::handler;

type FrameHook = unsafe extern "C" fn(*mut sys::zend_execute_data);
type TickHook = unsafe extern "C" fn(i32);

static LISTENER: LocalCell<fn()> = LocalCell::new(|| {});
static FUNCTIONS: [LocalCell<Option<Handler>>; 3] = [const { LocalCell::new(None) }; 3];

// The engine's hooks through which pcntl gets to its callbacks. They are taken for good when a script first sets one.
// SAFETY: each stand-in passes every call on.
static DISPATCHERS: (Detour<FrameHook>, Detour<TickHook>) = unsafe {
    (
        Detour::new(&raw mut sys::zend_interrupt_function, interrupt),
        Detour::new(&raw mut sys::zend_ticks_function, tick),
    )
};
static HAS_DISPATCHERS: LocalCell<bool> = LocalCell::new(false);
// SAFETY: as above.
static EXECUTOR: Detour<FrameHook> = unsafe { Detour::new(&raw mut sys::zend_execute_ex, enter_callback) };
static IS_DISPATCHING: LocalCell<bool> = LocalCell::new(false);

/// For start-up.
pub fn follow(listener: fn()) {
    LISTENER.set(listener);
    if HAS_DISPATCHERS.replace(false) {
        DISPATCHERS.0.leave();
        DISPATCHERS.1.leave();
    }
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
    if !HAS_DISPATCHERS.replace(true) {
        DISPATCHERS.0.take();
        DISPATCHERS.1.take();
    }
    then_tell(call, 0)
}

unsafe extern "C" fn interrupt(frame: *mut sys::zend_execute_data) {
    // SAFETY: it is called as the engine would have.
    DISPATCHERS.0.displaced().inspect(|earlier| dispatching(|| unsafe { earlier(frame) }));
}

unsafe extern "C" fn tick(count: i32) {
    // SAFETY: it is called as the engine would have.
    DISPATCHERS.1.displaced().inspect(|earlier| dispatching(|| unsafe { earlier(count) }));
}

/// Runs `dispatch`, and tells the listener just before the first PHP code that it calls.
fn dispatching<T>(dispatch: impl FnOnce() -> T) -> T {
    if !IS_DISPATCHING.replace(true) {
        EXECUTOR.take();
    }
    let result = dispatch();
    step_aside();
    result
}

/// Whether this worker was dispatching.
fn step_aside() -> bool {
    IS_DISPATCHING.replace(false).then(|| EXECUTOR.leave()).is_some()
}

unsafe extern "C" fn enter_callback(frame: *mut sys::zend_execute_data) {
    if step_aside() {
        LISTENER.get()();
    }
    // SAFETY: it is called as the engine would have.
    unsafe { EXECUTOR.displaced().expect("the engine has an executor")(frame) }
}
