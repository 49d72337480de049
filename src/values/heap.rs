//! Building ordinary arrays in the request's heap, from a compact stream or from an image.

use crate::zend::{OwnedStr, View, ZArray, ZStr, Zval, array, sys};
use hearth_core::compact::{self, Build, Key, Scalar};
use rustc_hash::{FxBuildHasher, FxHashMap};
use std::ptr;

const KEYS: usize = 256;
/// Longer keys are mostly data, and do not come again.
const LONGEST_KEY: usize = 32;
const LONGEST_UNSHARED: usize = 128;
/// At most how many times its image an array takes here, with its spare elements, its own short strings, and the gaps
/// that the engine's allocator leaves.
pub const MOST_GROWTH: usize = 16;

pub struct Heap {
    strings: Vec<*mut sys::zend_string>,
    /// Keys built in this request, each with one reference. Rows of one shape share them, hash and all.
    keys: [*mut sys::zend_string; KEYS],
    has_keys: bool,
    /// The copies of an image's long strings, by their addresses in it.
    long_strings: FxHashMap<usize, *mut sys::zend_string>,
}

impl Heap {
    pub const fn new() -> Self {
        Self {
            strings: Vec::new(),
            keys: [ptr::null_mut(); KEYS],
            has_keys: false,
            long_strings: FxHashMap::with_hasher(FxBuildHasher),
        }
    }

    pub fn decode(&mut self, stream: &[u8]) -> Option<Zval> {
        self.strings.clear();
        compact::read(stream, self)
    }

    /// A copy that shares nothing with the image.
    pub fn copy(&mut self, image: &ZArray) -> Option<Zval> {
        self.long_strings.clear();
        self.copy_array(image)
    }

    /// An image may hold one string many times over, and so does its copy.
    fn copy_string(&mut self, string: &ZStr, is_key: bool) -> Option<*mut sys::zend_string> {
        let is_long = string.bytes().len() > LONGEST_UNSHARED;
        if let Some(&copy) = is_long.then(|| self.long_strings.get(&string.raw().addr())).flatten() {
            self.reuse_string(copy);
            return Some(copy);
        }
        let copy = self.new_string(string.bytes(), is_key)?;
        if is_long {
            self.long_strings.insert(string.raw().addr(), copy);
        }
        Some(copy)
    }

    fn copy_array(&mut self, image: &ZArray) -> Option<Zval> {
        let mut table = self.new_array(image.is_packed(), image.len())?;
        for (key, value) in image.iter() {
            let value = match value.view() {
                View::Array(array) => self.copy_array(array)?,
                View::String(string) => self.copy_string(string, false).map(|copy| self.string(copy))?,
                _ => value.share(),
            };
            let key = match key {
                Key::String(key) => Key::String(self.copy_string(key, true)?),
                Key::Int(index) => Key::Int(index),
            };
            if image.is_packed() { self.push(&mut table, value) } else { self.insert(&mut table, key, value) }
        }
        Some(self.finish(table))
    }

    /// To be called before the request's heap goes.
    pub fn end_request(&mut self) {
        if std::mem::take(&mut self.has_keys) {
            for key in &mut self.keys {
                // SAFETY: null, or the reference that the table holds.
                unsafe { OwnedStr::release_raw(std::mem::replace(key, ptr::null_mut())) };
            }
        }
        self.strings.clear();
        self.strings.shrink_to(1024);
        self.long_strings = FxHashMap::default();
    }

    #[inline(always)]
    fn key(&mut self, bytes: &[u8]) -> OwnedStr {
        let (&[first, .., last], true) = (bytes, bytes.len() <= LONGEST_KEY) else { return OwnedStr::new(bytes) };
        let sample = u32::from_le_bytes([first, last, bytes[bytes.len() / 2], bytes.len() as u8]);
        let cell = &mut self.keys[(sample.wrapping_mul(0x9e37_79b1) >> 24) as usize];
        // SAFETY: null, or a string that the table holds a reference to, until it is replaced here.
        unsafe {
            if ZStr::from_nullable(*cell).is_none_or(|known| !hearth_core::same_bytes(known.bytes(), bytes)) {
                OwnedStr::release_raw(std::mem::replace(cell, OwnedStr::new(bytes).into_raw()));
                self.has_keys = true;
            }
            ZStr::from_raw(*cell).share()
        }
    }
}

impl Build for Heap {
    /// Each use has been given its own reference.
    type String = *mut sys::zend_string;
    /// Null for an empty one.
    type Array = *mut sys::zend_array;
    type Value = Zval;

    #[inline(always)]
    fn strings(&mut self) -> &mut Vec<Self::String> {
        &mut self.strings
    }

    #[inline(always)]
    fn new_string(&mut self, bytes: &[u8], is_key: bool) -> Option<Self::String> {
        Some(if is_key { self.key(bytes) } else { OwnedStr::new(bytes) }.into_raw())
    }

    #[inline(always)]
    fn reuse_string(&mut self, string: Self::String) {
        // SAFETY: its first use, in the value being built, keeps it alive.
        unsafe { ZStr::from_raw(string) }.share().into_raw();
    }

    #[inline(always)]
    fn string(&mut self, string: Self::String) -> Zval {
        // SAFETY: this use's own reference.
        unsafe { OwnedStr::from_raw(string) }.map_or(Zval::NULL, Zval::from)
    }

    #[inline(always)]
    fn scalar(&mut self, scalar: Scalar) -> Zval {
        scalar.into()
    }

    #[inline(always)]
    fn new_array(&mut self, is_list: bool, count: u32) -> Option<Self::Array> {
        if count == 0 {
            return Some(ptr::null_mut());
        }
        // SAFETY: a new array, given room for `count` elements.
        unsafe {
            let array = sys::_zend_new_array(count);
            if is_list {
                sys::zend_hash_real_init_packed(array);
                (*array).nNextFreeElement = count.into();
            } else {
                sys::zend_hash_real_init_mixed(array);
                (*array).u.flags &= !sys::HASH_FLAG_STATIC_KEYS;
            }
            Some(array)
        }
    }

    #[inline(always)]
    fn push(&mut self, &mut array: &mut Self::Array, value: Zval) {
        // SAFETY: exactly the elements that there is room for are added.
        unsafe {
            array::fill_element(*array::data_field(array), (*array).nNumUsed, value);
            (*array).nNumUsed += 1;
        }
    }

    #[inline(always)]
    fn insert(&mut self, &mut array: &mut Self::Array, key: Key<Self::String>, value: Zval) {
        // SAFETY: as in `push`. The bucket takes over the key's reference.
        unsafe {
            let (hash, key) = match key {
                Key::String(key) => (ZStr::from_raw(key).hash(), key),
                Key::Int(index) => {
                    (*array).nNextFreeElement = index.saturating_add(1).max((*array).nNextFreeElement);
                    (index as u64, ptr::null_mut())
                }
            };
            array::link_bucket(*array::data_field(array), (*array).nTableMask, (*array).nNumUsed, hash, key, value);
            (*array).nNumUsed += 1;
        }
    }

    #[inline(always)]
    fn finish(&mut self, array: Self::Array) -> Zval {
        if array.is_null() {
            return Zval::empty_array();
        }
        // SAFETY: the array's only reference moves into the value.
        unsafe {
            (*array).nNumOfElements = (*array).nNumUsed;
            Zval::from_pointer(array::COUNTED_ARRAY, array)
        }
    }
}
