//! What becomes of anything that runs PHP code: a result, or an exception that the engine holds.

use super::sys;

/// An exception is pending, and the function should return at once.
pub struct Thrown;

/// `Err` if PHP code that just ran has thrown.
#[inline]
pub fn check_exception() -> Result<(), Thrown> {
    // SAFETY: a plain read.
    if unsafe { sys::eg!(exception).is_null() } { Ok(()) } else { Err(Thrown) }
}
