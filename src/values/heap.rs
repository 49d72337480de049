//! Building ordinary arrays in the request's heap, from a compact stream or from an image.

use super::keys::Keys;
use crate::zend::{OwnedStr, View, ZArray, ZStr, Zval, array, sys};
use hearth_core::compact::{self, Build, Key, Scalar};
use rustc_hash::{FxBuildHasher, FxHashMap};
use std::ptr;

const LONGEST_UNSHARED: usize = 128;
/// At most how many times its image an array takes here, with its spare elements, its own short strings, and the gaps
/// that the engine's allocator leaves.
pub const MOST_GROWTH: usize = 16;

pub struct Heap {
    strings: Vec<*mut sys::zend_string>,
    keys: Keys,
    /// The copies of an image's long strings, by their addresses in it.
    long_strings: FxHashMap<usize, *mut sys::zend_string>,
}

impl Heap {
    pub const fn new() -> Self {
        Self { strings: Vec::new(), keys: Keys::new(), long_strings: FxHashMap::with_hasher(FxBuildHasher) }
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
        self.keys.end_request();
        self.strings.clear();
        self.strings.shrink_to(1024);
        self.long_strings = FxHashMap::default();
    }
}

/// An array that is being built, or null for an empty one. What each element needs of it can stay in registers.
pub struct Filling {
    array: *mut sys::zend_array,
    data: *mut sys::Bucket,
    mask: u32,
    used: u32,
}

impl Build for Heap {
    /// Each use has been given its own reference.
    type String = *mut sys::zend_string;
    type Array = Filling;
    type Value = Zval;

    #[inline(always)]
    fn strings(&mut self) -> &mut Vec<Self::String> {
        &mut self.strings
    }

    #[inline(always)]
    fn new_string(&mut self, bytes: &[u8], is_key: bool) -> Option<Self::String> {
        Some(if is_key { self.keys.string_for(bytes) } else { OwnedStr::new(bytes) }.into_raw())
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
            return Some(Filling { array: ptr::null_mut(), data: ptr::null_mut(), mask: 0, used: 0 });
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
            Some(Filling { array, data: *array::data_field(array), mask: (*array).nTableMask, used: 0 })
        }
    }

    #[inline(always)]
    fn push(&mut self, list: &mut Self::Array, value: Zval) {
        // SAFETY: exactly the elements that there is room for are added.
        unsafe { array::fill_element(list.data, list.used, value) };
        list.used += 1;
    }

    #[inline(always)]
    fn insert(&mut self, map: &mut Self::Array, key: Key<Self::String>, value: Zval) {
        // SAFETY: as in `push`. The bucket takes over the key's reference.
        unsafe {
            let (hash, key) = match key {
                Key::String(key) => (ZStr::from_raw(key).hash(), key),
                Key::Int(index) => {
                    (*map.array).nNextFreeElement = index.saturating_add(1).max((*map.array).nNextFreeElement);
                    (index as u64, ptr::null_mut())
                }
            };
            array::link_bucket(map.data, map.mask, map.used, hash, key, value);
        }
        map.used += 1;
    }

    #[inline(always)]
    fn finish(&mut self, Filling { array, used, .. }: Self::Array) -> Zval {
        if array.is_null() {
            return Zval::empty_array();
        }
        // SAFETY: the array's only reference moves into the value.
        unsafe {
            ((*array).nNumUsed, (*array).nNumOfElements) = (used, used);
            Zval::from_pointer(array::COUNTED_ARRAY, array)
        }
    }
}
