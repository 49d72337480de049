//! Telling whether native code has written into an array since it was built.

use crate::zend::{ZArray, array, sys};

/// A digest of an array, and of each one within it.
///
/// An array comes before those that it holds, so none is read unless all that leads to it is unchanged.
#[derive(Default)]
pub struct Likeness {
    outer: u64,
    inner: Vec<(*const ZArray, u64)>,
    has_strings: bool,
}

/// Any change of one word changes it. It is no defence against a change that is made to hide.
#[inline(always)]
fn digest(array: &ZArray, with_strings: bool) -> u64 {
    let mix = |digest: u64, word: u64| digest.rotate_left(7).wrapping_add(word);
    // SAFETY: a live array, whose elements start with their value. A copy is built with all bits of each written.
    unsafe {
        let (table, stride) = (&*array.raw(), array::stride(array.is_packed()));
        let mut element = (*array::data_field(array.raw())).cast::<sys::zval>();
        let mut digest = u64::from(table.nInternalPointer) << 32 | u64::from(table.nNumUsed);
        for _ in 0..table.nNumUsed {
            digest = mix(digest ^ u64::from((*element).u1.type_info), (*element).value.lval as u64);
            element = element.byte_add(stride);
        }
        if with_strings {
            let bytes = array.values().filter_map(|value| value.as_str()).flat_map(|text| text.bytes());
            digest = bytes.fold(digest, |digest, &byte| mix(digest, byte.into()).wrapping_mul(31));
        }
        digest
    }
}

impl Likeness {
    /// `array` must be plain.
    pub fn take(&mut self, array: &ZArray, with_strings: bool) {
        (self.outer, self.has_strings) = (digest(array, with_strings), with_strings);
        self.inner.clear();
        self.add_within(array);
    }

    fn add_within(&mut self, array: &ZArray) {
        for inner in array.values().filter_map(|value| value.as_array()).filter(|inner| inner.len() > 0) {
            self.inner.push((inner, digest(inner, self.has_strings)));
            self.add_within(inner);
        }
    }

    /// # Safety
    /// `array` must be the one that it was taken of.
    #[inline]
    pub unsafe fn fits(&self, array: &ZArray) -> bool {
        // SAFETY: each is held by an array that has just been found unchanged.
        let is_same = |&(inner, then): &(*const ZArray, u64)| digest(unsafe { &*inner }, self.has_strings) == then;
        digest(array, self.has_strings) == self.outer && self.inner.iter().all(is_same)
    }
}
