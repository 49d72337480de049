//! The room that an array takes in an image. The encoder sums it, and the builder lays arrays out by it.

use crate::zend::{array, sys};

/// The engine clears hash slots 16 at a time.
const MIN_SLOTS: u32 = 16;

pub fn slots(is_list: bool, count: u32) -> usize {
    if is_list || count == 0 { 2 } else { (count as usize).next_power_of_two().max(MIN_SLOTS as usize) }
}

/// An array's own bytes in an image. Only the elements in use are there: the engine copies it before adding any.
#[inline]
pub fn array_size(is_list: bool, count: u32) -> usize {
    size_of::<sys::zend_array>() + slots(is_list, count) * size_of::<u32>() + count as usize * array::stride(is_list)
}
