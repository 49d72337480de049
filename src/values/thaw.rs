//! Readying a private copy of an image for native code that is about to write to it.
//!
//! The write may leave a counted value in an array. The engine copies an immutable array without counting its elements,
//! so each copy would then free that value.

use super::sizes::array_size;
use crate::zend::{array, string, sys};
use std::ops::Range;

/// Makes the arrays of an image ordinary ones, which are never freed.
///
/// # Safety
/// `body` must be the addresses of an unchanged image, in memory that is private and writable.
pub unsafe fn thaw(body: Range<usize>) {
    /// Code that finds an array mutable may count a value that holds it without a reference, in either direction.
    const NEVER_ZERO: u32 = 1 << 30;
    let mut next = body.start;
    while next < body.end {
        let array = std::ptr::with_exposed_provenance_mut::<sys::zend_array>(next);
        // SAFETY: an image is arrays and strings, one after the other, and both start with their type.
        next += unsafe {
            if (*array).gc.u.type_info == array::IMMUTABLE {
                ((*array).gc.refcount, (*array).gc.u.type_info) =
                    (NEVER_ZERO, array::IMMUTABLE & !sys::IS_ARRAY_IMMUTABLE);
                array_size((*array).u.flags & sys::HASH_FLAG_PACKED != 0, (*array).nNumUsed)
            } else {
                string::size_for((*array.cast::<sys::zend_string>()).len)
            }
        };
    }
}
