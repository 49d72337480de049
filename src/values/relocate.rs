//! Reading an image, also in a process that does not see it at the address that it was made for.

use super::encode::{self, Recent};
use super::lending;
use crate::zend::{ZArray, array, sys};
use std::{ptr, slice};

/// An image whose pointers hold in this process: the one in the segment, or else a corrected copy.
pub enum Image<'b> {
    InPlace(&'b [u8]),
    Moved(Vec<u64>),
}

impl<'b> Image<'b> {
    /// # Safety
    /// `body` must be that of a pinned entry that is an image.
    pub unsafe fn new(body: &'b [u8]) -> Self {
        // SAFETY: the caller's promise.
        let made_at = unsafe { made_at(body.as_ptr()) };
        if made_at == body.as_ptr().addr() {
            return Self::InPlace(body);
        } else if lending::shows(made_at..made_at + body.len()) {
            // SAFETY: the same pinned bytes, through the view that they are lent by.
            return Self::InPlace(unsafe { slice::from_raw_parts(ptr::with_exposed_provenance(made_at), body.len()) });
        }
        let mut copy: Vec<_> = body.as_chunks().0.iter().map(|&word| u64::from_ne_bytes(word)).collect();
        // SAFETY: the copy is a whole image.
        unsafe { relocate(copy.as_mut_ptr().cast(), copy.as_mut_ptr().expose_provenance()) };
        Self::Moved(copy)
    }

    pub fn root(&self) -> &ZArray {
        let start = match self {
            Self::InPlace(body) => body.as_ptr(),
            Self::Moved(copy) => copy.as_ptr().cast(),
        };
        // SAFETY: `new` has seen to it that the pointers are valid.
        unsafe { ZArray::from_raw(start.cast()) }
    }
}

/// The core's [`compact`](hearth_core::cache::Config::compact) callback.
pub fn compact_image(body: &[u8], out: &mut Vec<u8>) {
    // SAFETY: the core calls it on a pinned image.
    let image = unsafe { Image::new(body) };
    let encoded = encode::encode(usize::MAX, &mut Recent::new(), out, |encoder| encoder.array(image.root(), 1));
    assert!(encoded.is_ok(), "an image is a plain array");
}

/// The address that an image's pointers are right for.
///
/// # Safety
/// `start` must be that of an image, or of a copy of one.
unsafe fn made_at(start: *const u8) -> usize {
    let root = start.cast::<sys::zend_array>().cast_mut();
    // SAFETY: an image starts with its root, which its hash slots and then its elements follow.
    unsafe { (*array::data_field(root)).addr().wrapping_sub(array::slot_bytes(&*root) + size_of::<sys::zend_array>()) }
}

/// Makes an image's pointers right for `address`.
///
/// # Safety
/// `start` must be a writable copy of an image.
pub unsafe fn relocate(start: *mut u8, address: usize) {
    /// Gives what the pointer leads to within the copy.
    fn moved<T>(pointer: &mut *mut T, start: *mut u8, (from, to): (usize, usize)) -> *mut T {
        let offset = pointer.addr() - from;
        *pointer = ptr::with_exposed_provenance_mut(to + offset);
        start.wrapping_add(offset).cast()
    }
    // SAFETY: the caller's promise.
    let way = (unsafe { made_at(start) }, address);
    let (mut root, mut arrays) = (Some(start.cast::<sys::zend_array>()), Vec::new());
    while let Some(array) = root.take().or_else(|| arrays.pop()) {
        // SAFETY: the caller's promise. Arrays form a tree, so each pointer is met once.
        unsafe {
            let data = moved(&mut *array::data_field(array), start, way);
            let is_list = (*array).u.flags & sys::HASH_FLAG_PACKED != 0;
            for index in 0..(*array).nNumUsed as usize {
                let value = data.byte_add(index * array::stride(is_list)).cast::<sys::zval>();
                if !is_list && !(*data.add(index)).key.is_null() {
                    moved(&mut (*data.add(index)).key, start, way);
                }
                match (*value).u1.type_info {
                    sys::IS_STRING => _ = moved(&mut (*value).value.str_, start, way),
                    sys::IS_ARRAY => arrays.push(moved(&mut (*value).value.arr, start, way)),
                    _ => {}
                }
            }
        }
    }
}
