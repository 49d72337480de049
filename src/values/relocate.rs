//! Reading an image in a process that sees the segment at another address than the one who made it.

use crate::zend::{ZArray, array, sys};

/// An image whose pointers hold in this process: the one in the segment, or else a corrected copy.
pub enum Image<'b> {
    InPlace(&'b [u8]),
    Moved(Vec<u64>),
}

impl<'b> Image<'b> {
    /// # Safety
    /// `body` must be that of a pinned entry that is an image.
    pub unsafe fn new(body: &'b [u8]) -> Self {
        // SAFETY: an image starts with its root, which its hash slots and then its elements follow.
        let made_at = unsafe {
            let root = body.as_ptr().cast::<sys::zend_array>().cast_mut();
            (*array::data_field(root)).addr().wrapping_sub(array::slot_bytes(&*root) + size_of::<sys::zend_array>())
        };
        if made_at == body.as_ptr().addr() {
            return Self::InPlace(body);
        }
        let mut copy: Vec<_> = body.as_chunks().0.iter().map(|&word| u64::from_ne_bytes(word)).collect();
        // SAFETY: the copy is a whole image, all of whose pointers are off by that much.
        unsafe { relocate(copy.as_mut_ptr().cast(), made_at) };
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

/// # Safety
/// `start` must be a writable copy of an image that was made at `made_at`.
unsafe fn relocate(start: *mut u8, made_at: usize) {
    fn moved<T>(pointer: &mut *mut T, start: *mut u8, made_at: usize) -> *mut T {
        *pointer = start.wrapping_add(pointer.addr() - made_at).cast();
        *pointer
    }
    let mut arrays = vec![start.cast::<sys::zend_array>()];
    while let Some(array) = arrays.pop() {
        // SAFETY: the caller's promise. Arrays form a tree, so each pointer is met once.
        unsafe {
            let data = moved(&mut *array::data_field(array), start, made_at);
            let is_list = (*array).u.flags & sys::HASH_FLAG_PACKED != 0;
            for index in 0..(*array).nNumUsed as usize {
                let value = data.byte_add(index * array::stride(is_list)).cast::<sys::zval>();
                if !is_list && !(*data.add(index)).key.is_null() {
                    moved(&mut (*data.add(index)).key, start, made_at);
                }
                match (*value).u1.type_info {
                    sys::IS_STRING => _ = moved(&mut (*value).value.str_, start, made_at),
                    sys::IS_ARRAY => arrays.push(moved(&mut (*value).value.arr, start, made_at)),
                    _ => {}
                }
            }
        }
    }
}
