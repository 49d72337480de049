//! An array of scalars, strings and such arrays, kept outside the request's heap to be copied into it.
//!
//! A copy has the layout of the original, and shares nothing but its keys with the model or with another copy. So native
//! code that changes an element in place changes no later result.

use crate::script_cache;
use crate::zend::{OwnedStr, ZArray, ZStr, Zval, array, string, sys};
use hearth_core::compact::Key;
use std::collections::HashMap;
use std::{mem, ptr, slice};

/// Making and copying a model recurse.
const DEEPEST: u32 = 32;
/// What the system's allocator adds to a block, about.
const OVERHEAD: usize = 16;

/// The engine leaves parts of an element unwritten.
type Word = mem::MaybeUninit<usize>;

pub struct Model {
    head: sys::zend_array,
    /// The hash slots and the elements in use, with lasting keys.
    data: Box<[Word]>,
    /// What the elements point to, each with the word of `data` at which its element starts.
    parts: Box<[(u32, Part)]>,
}

enum Part {
    Array(Model),
    /// A whole string, with its header.
    Text(Box<[Word]>),
}

impl Model {
    /// It may bail out.
    pub fn copy(&self) -> Zval {
        let (slots, stride) = (array::slot_bytes(&self.head), stride_of(&self.head));
        // SAFETY: a request is running. Each block has the size that the engine gives it, and every pointer to a part is
        // replaced before the array is returned. After a bailout nothing leads to the blocks.
        unsafe {
            let copy = sys::_emalloc(size_of::<sys::zend_array>()).cast::<sys::zend_array>();
            let data = duplicate(&self.data, slots + self.head.nTableSize as usize * stride);
            copy.write(self.head);
            *array::data_field(copy) = data.byte_add(slots).cast();
            for (start, part) in &self.parts {
                *data.add(*start as usize) = Word::new(match part {
                    Part::Array(inner) => (*inner.copy().raw()).value.arr.expose_provenance(),
                    Part::Text(text) => duplicate(text, size_of_val(&**text)).expose_provenance(),
                });
            }
            Zval::from_pointer(array::COUNTED_ARRAY, copy)
        }
    }
}

/// A new block of the request's heap that starts with these words.
///
/// # Safety
/// A request must be running, and the size be at least that of the words.
#[inline]
unsafe fn duplicate(words: &[Word], size: usize) -> *mut Word {
    // SAFETY: the caller's promise.
    unsafe {
        let block = sys::_emalloc(size).cast::<Word>();
        block.copy_from_nonoverlapping(words.as_ptr(), words.len());
        block
    }
}

fn is_packed(head: &sys::zend_array) -> bool {
    // SAFETY: every member of the flags is a number.
    unsafe { head.u.flags & sys::HASH_FLAG_PACKED != 0 }
}

fn stride_of(head: &sys::zend_array) -> usize {
    array::stride(is_packed(head))
}

fn spell(text: &ZStr, type_info: u32) -> Box<[Word]> {
    let mut words = Box::new_uninit_slice(string::size_for(text.bytes().len()) / size_of::<Word>());
    // SAFETY: the room is aligned, and large enough.
    unsafe { string::write(words.as_mut_ptr().cast(), text.bytes(), text.hash(), type_info) };
    words
}

/// Its models may be copied for as long as it lasts, in requests of the generation that they were made in.
#[derive(Default)]
pub struct Maker {
    /// The keys that neither the engine nor the scripts have.
    keys: HashMap<Box<[u8]>, Box<[Word]>>,
    /// What it and its models take.
    pub bytes: usize,
    /// The part of that which is for the keys.
    key_bytes: usize,
}

impl Maker {
    /// `None` if the array holds anything else, is too deep, or would bring `bytes` above `limit`.
    pub fn model(&mut self, array: &ZArray, limit: usize) -> Option<Model> {
        let before = self.bytes - self.key_bytes;
        self.array(array, limit, 0).or_else(|| {
            self.bytes = before + self.key_bytes;
            None
        })
    }

    fn array(&mut self, original: &ZArray, limit: usize, depth: u32) -> Option<Model> {
        // SAFETY: a live array. Unless it is empty, its hash slots lie before its elements.
        let (mut head, words) = unsafe {
            let (head, data) = (*original.raw(), *array::data_field(original.raw()));
            let has_known_places = is_packed(&head) || head.nNumOfElements == head.nNumUsed;
            (depth < DEEPEST && head.nNumOfElements > 0 && has_known_places).then_some(())?;
            let (slots, elements) = (array::slot_bytes(&head), head.nNumUsed as usize * stride_of(&head));
            (head, slice::from_raw_parts(data.byte_sub(slots).cast::<Word>(), (slots + elements) / size_of::<Word>()))
        };
        let (first, stride) = (array::slot_bytes(&head) / size_of::<Word>(), stride_of(&head) / size_of::<Word>());
        self.bytes += size_of_val(words) + 2 * OVERHEAD;
        let (mut data, mut parts) = (Box::<[Word]>::from(words), Vec::new());
        for (count, (key, value)) in original.iter().enumerate() {
            // A packed array may have holes.
            let place = match key {
                Key::Int(index) if is_packed(&head) => index as usize,
                _ => count,
            };
            let start = first + place * stride;
            if let Key::String(key) = key {
                data[start + mem::offset_of!(sys::Bucket, key) / size_of::<Word>()] =
                    Word::new(self.key(key).expose_provenance());
            }
            if value.is_counted() {
                self.bytes += size_of::<(u32, Part)>();
                parts.push((start as u32, self.part(value, limit, depth)?));
            } else {
                is_lasting(value).then_some(())?;
            }
            (self.bytes <= limit).then_some(())?;
        }
        (head.gc.refcount, head.gc.u.type_info) = (1, sys::GC_ARRAY);
        // SAFETY: every member of the flags is a number.
        unsafe { head.u.flags |= sys::HASH_FLAG_STATIC_KEYS };
        Some(Model { head, data, parts: parts.into() })
    }

    fn part(&mut self, value: &Zval, limit: usize, depth: u32) -> Option<Part> {
        let Some(text) = value.as_str() else {
            return self.array(value.as_array()?, limit, depth + 1).map(Part::Array);
        };
        self.bytes += string::size_for(text.bytes().len()) + OVERHEAD;
        Some(Part::Text(spell(text, sys::GC_STRING)))
    }

    /// A string with these bytes that is not counted.
    fn key(&mut self, key: &ZStr) -> *const sys::zend_string {
        // SAFETY: it only reads the string.
        let permanent = unsafe { sys::zend_interned_string_find_permanent(key.raw()) };
        let shared = || script_cache::find_string(script_cache::generation()?, key.hash(), key.bytes());
        if let Some(known) =
            Some(permanent).filter(|found| !found.is_null()).or_else(|| shared().map(OwnedStr::into_raw))
        {
            return known;
        }
        let own = self.keys.entry(key.bytes().into()).or_insert_with(|| {
            let size = 2 * (string::size_for(key.bytes().len()) + OVERHEAD + size_of::<(Box<[u8]>, Box<[Word]>)>());
            (self.bytes, self.key_bytes) = (self.bytes + size, self.key_bytes + size);
            spell(key, string::INTERNED)
        });
        own.as_ptr().cast()
    }
}

/// Whether a value that is not counted is the same in every request.
fn is_lasting(value: &Zval) -> bool {
    match (value.as_str(), value.as_array()) {
        (Some(text), _) => text.has_flag(sys::IS_STR_PERMANENT),
        (_, Some(array)) => ptr::eq(array.raw(), &raw const sys::zend_empty_array),
        _ => value.kind() < sys::IS_STRING,
    }
}
