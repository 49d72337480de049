//! Telling whether native code has written into an array since it was built.

use crate::zend::{ZArray, array, sys};
use std::mem::offset_of;
use std::{ptr, slice};

/// The bytes of an array and of those within it, as they were. Each stretch is its address, its length and its words.
///
/// An array comes before what it holds, so no stretch is read unless all that leads to it is unchanged.
#[derive(Default)]
pub struct Likeness(Vec<u64>);

impl Likeness {
    /// # Safety
    /// `array` must have just been built in the request's heap, plain and without holes.
    pub unsafe fn take(&mut self, array: &ZArray, with_strings: bool) {
        self.0.clear();
        self.add(array, with_strings);
    }

    fn add(&mut self, array: &ZArray, with_strings: bool) {
        /// From after the reference count, which changes, to the end of the last field that a script can see.
        const FIELDS: std::ops::Range<usize> = offset_of!(sys::zend_array, u)..offset_of!(sys::zend_array, pDestructor);
        if array.len() == 0 {
            return;
        }
        // SAFETY: the array's own fields and elements. All are written, once a list's spare words are.
        unsafe {
            let (data, stride) = (*array::data_field(array.raw()), array::stride(array.is_packed()));
            for index in (0..array.len() as usize).filter(|_| array.is_packed()) {
                (*data.byte_add(index * stride).cast::<sys::zval>()).u2.next = 0;
            }
            self.add_words(array.raw().byte_add(FIELDS.start).cast(), FIELDS.len() / 8);
            self.add_words(data.cast(), array.len() as usize * stride / 8);
        }
        for value in array.values() {
            if let Some(inner) = value.as_array() {
                self.add(inner, with_strings);
            } else if let Some(text) = value.as_str().filter(|text| with_strings && !text.is_interned()) {
                // SAFETY: a copy's strings are aligned, and padded with zeros to a whole word.
                unsafe { self.add_words(text.bytes().as_ptr().cast(), text.bytes().len().div_ceil(8)) };
            }
        }
    }

    /// # Safety
    /// The words must be readable, and written.
    unsafe fn add_words(&mut self, start: *const u64, count: usize) {
        self.0.extend([start.expose_provenance() as u64, count as u64]);
        // SAFETY: the caller's promise.
        self.0.extend_from_slice(unsafe { slice::from_raw_parts(start, count) });
    }

    /// # Safety
    /// The array that it was taken of must still be held.
    #[inline]
    pub unsafe fn holds(&self) -> bool {
        let mut rest = &self.0[..];
        while let [start, count, after @ ..] = rest {
            let then;
            (then, rest) = after.split_at(*count as usize);
            // SAFETY: the caller holds the outermost array, and any other stretch is held by one that is unchanged.
            if then != unsafe { slice::from_raw_parts(ptr::with_exposed_provenance(*start as usize), then.len()) } {
                return false;
            }
        }
        true
    }
}
