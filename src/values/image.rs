//! Images: arrays laid out in the segment as the engine's own immutable values, the root first.
//!
//! Every pointer in an image leads into the same image.

use super::encode;
use super::sizes::{array_size, slots};
use crate::zend::{Zval, array, string, sys};
use hearth_core::cache::{Form, Hit};
use hearth_core::compact::{self, Build, Key, Scalar};

const NO_BUCKET: u8 = 0xff;

/// Differs between engines that could not read each other's images and strings.
pub const LAYOUT: u64 = (size_of::<sys::zend_array>() | size_of::<sys::Bucket>() << 8 | string::HEADER << 16) as u64
    ^ (array::IMMUTABLE as u64) << 24
    ^ (string::INTERNED as u64) << 44
    ^ ((array::LIST_STRIDE - size_of::<sys::zval>()) as u64) << 56;

/// Fills `body`, to be lent at `address`, with what the entry would be if it were whole and ready to lend.
pub fn expand(hit: &Hit, form: Form, body: &mut [u8], address: *const u8) -> bool {
    let gathered = hit.body().is_none().then(|| hit.parts().collect::<Vec<_>>().concat());
    let Some(source) = hit.body().or(gathered.as_deref()) else { return false };
    match (hit.form(), form, encode::split(source)) {
        (Form::String, Form::String, _) if source.len() == body.len() => {
            body.copy_from_slice(source);
            true
        }
        (compact, _, Some((size, stream))) if form.is_image() && compact == form.compacted() && size == body.len() => {
            let (start, shift) = (body.as_mut_ptr(), address.addr().wrapping_sub(body.as_ptr().addr()));
            assert!(start.cast::<u64>().is_aligned());
            let mut builder = Builder { next: start, left: size, shift, strings: Vec::new() };
            compact::read(stream, &mut builder).is_some_and(|root| root.kind() == sys::IS_ARRAY)
        }
        _ => false,
    }
}

struct Builder {
    next: *mut u8,
    left: usize,
    /// From where the bytes are written to where they are lent.
    shift: usize,
    strings: Vec<*mut sys::zend_string>,
}

struct Table {
    array: *mut sys::zend_array,
    data: *mut sys::Bucket,
    len: u32,
}

impl Builder {
    fn allocate(&mut self, size: usize) -> Option<*mut u8> {
        self.left = self.left.checked_sub(size)?;
        self.next = self.next.wrapping_add(size);
        Some(self.next.wrapping_sub(size))
    }

    fn lent<T>(&self, pointer: *mut T) -> *mut T {
        pointer.wrapping_byte_add(self.shift)
    }
}

impl Build for Builder {
    type String = *mut sys::zend_string;
    type Array = Table;
    type Value = Zval;

    fn strings(&mut self) -> &mut Vec<Self::String> {
        &mut self.strings
    }

    fn new_string(&mut self, bytes: &[u8], _: bool) -> Option<Self::String> {
        let place = self.allocate(string::size_for(bytes.len()))?;
        // SAFETY: just allocated with that size, and every size is a multiple of 8.
        Some(unsafe { string::write(place, bytes, string::hash_of(bytes), super::string::type_info(bytes)) })
    }

    fn reuse_string(&mut self, _: Self::String) {}

    fn string(&mut self, string: Self::String) -> Zval {
        // SAFETY: an interned string.
        unsafe { Zval::from_pointer(sys::IS_STRING, self.lent(string)) }
    }

    fn scalar(&mut self, scalar: Scalar) -> Zval {
        scalar.into()
    }

    fn new_array(&mut self, is_list: bool, count: u32) -> Option<Table> {
        let (slots, capacity) = (slots(is_list, count), count.checked_next_power_of_two()?.max(sys::HT_MIN_SIZE));
        let array = self.allocate(array_size(is_list, count))?.cast::<sys::zend_array>();
        // SAFETY: the allocation holds the array, its hash slots and `count` elements, in that order.
        unsafe {
            let data = array.add(1).cast::<u32>().add(slots).cast();
            array.write(std::mem::zeroed());
            array.add(1).cast::<u32>().write_bytes(NO_BUCKET, slots);
            let table = &mut *array;
            (table.gc.refcount, table.gc.u.type_info) = (2, array::IMMUTABLE);
            table.u.flags = match (count, is_list) {
                (0, _) => sys::HASH_FLAG_UNINITIALIZED,
                (_, true) => sys::HASH_FLAG_PACKED | sys::HASH_FLAG_STATIC_KEYS,
                (_, false) => sys::HASH_FLAG_STATIC_KEYS,
            };
            (table.nTableMask, table.nTableSize) = ((slots as u32).wrapping_neg(), capacity);
            (table.nNumUsed, table.nNumOfElements) = (count, count);
            table.nNextFreeElement = if is_list { count.into() } else { i64::MIN };
            *array::data_field(table) = self.lent(data);
            Some(Table { array, data, len: 0 })
        }
    }

    fn push(&mut self, table: &mut Table, value: Zval) {
        // SAFETY: the reader adds exactly the elements that there is room for.
        unsafe { array::fill_element(table.data, table.len, value) };
        table.len += 1;
    }

    fn insert(&mut self, table: &mut Table, key: Key<Self::String>, value: Zval) {
        // SAFETY: as in `push`, and a string key is one of this image's.
        unsafe {
            let (hash, key) = match key {
                Key::String(key) => ((*key).h, self.lent(key)),
                Key::Int(index) => {
                    let next = &mut (*table.array).nNextFreeElement;
                    *next = index.saturating_add(1).max(*next);
                    (index as u64, std::ptr::null_mut())
                }
            };
            array::link_bucket(table.data, (*table.array).nTableMask, table.len, hash, key, value);
        }
        table.len += 1;
    }

    fn finish(&mut self, table: Table) -> Zval {
        // SAFETY: an immutable array.
        unsafe { Zval::from_pointer(sys::IS_ARRAY, self.lent(table.array)) }
    }
}
