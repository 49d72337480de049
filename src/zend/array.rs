//! The engine's arrays: reading them, and building the ones that functions return.

use super::{ZArray, ZStr, Zval, sys};
use hearth_core::compact::Key;
use std::mem::offset_of;

/// The type word of a value that holds a counted array.
pub const COUNTED_ARRAY: u32 =
    sys::IS_ARRAY | (sys::IS_TYPE_REFCOUNTED | sys::IS_TYPE_COLLECTABLE) << sys::Z_TYPE_FLAGS_SHIFT;
/// The type word of an array that the engine copies before any change.
pub const IMMUTABLE: u32 = sys::IS_ARRAY | sys::IS_ARRAY_IMMUTABLE | sys::GC_NOT_COLLECTABLE;

/// The size of an element of a packed array.
pub const LIST_STRIDE: usize =
    if cfg!(lists_without_buckets) { size_of::<sys::zval>() } else { size_of::<sys::Bucket>() };

/// The size of an element of an array, packed or not.
#[inline(always)]
pub fn stride(is_packed: bool) -> usize {
    if is_packed { LIST_STRIDE } else { size_of::<sys::Bucket>() }
}

/// The size of the hash slots, which lie before an array's elements.
#[inline(always)]
pub fn slot_bytes(array: &sys::zend_array) -> usize {
    array.nTableMask.wrapping_neg() as usize * size_of::<u32>()
}

/// The field that points to an array's elements, each of which starts with its value.
#[inline(always)]
pub fn data_field(array: *mut sys::zend_array) -> *mut *mut sys::Bucket {
    #[cfg(lists_without_buckets)]
    const OFFSET: usize = offset_of!(sys::zend_array, __bindgen_anon_1);
    #[cfg(not(lists_without_buckets))]
    const OFFSET: usize = offset_of!(sys::zend_array, arData);
    array.wrapping_byte_add(OFFSET).cast()
}

impl ZArray {
    #[inline]
    pub fn len(&self) -> u32 {
        // SAFETY: a live array.
        unsafe { (*self.raw()).nNumOfElements }
    }

    /// Its elements and holes.
    #[inline]
    pub fn positions(&self) -> u32 {
        // SAFETY: a live array.
        unsafe { (*self.raw()).nNumUsed }
    }

    #[inline]
    pub fn is_packed(&self) -> bool {
        // SAFETY: a live array.
        unsafe { (*self.raw()).u.flags & sys::HASH_FLAG_PACKED != 0 }
    }

    /// The element at a position, unless that is a hole.
    #[inline(always)]
    pub fn at(&self, position: u32) -> Option<(Key<&ZStr>, &Zval)> {
        if position >= self.positions() {
            return None;
        }
        // SAFETY: the position is in use, and the flag says whether the data is values or buckets.
        let (key, value) = unsafe {
            let data = *data_field(self.raw());
            if self.is_packed() {
                (Key::Int(position.into()), Zval::from_raw(data.byte_add(position as usize * LIST_STRIDE).cast()))
            } else {
                let bucket = data.add(position as usize);
                let value = Zval::from_raw(&raw const (*bucket).val);
                (value.kind() != sys::IS_UNDEF).then_some(())?;
                (ZStr::from_nullable((*bucket).key).map_or(Key::Int((*bucket).h as i64), Key::String), value)
            }
        };
        (value.kind() != sys::IS_UNDEF).then_some((key, value))
    }

    #[inline(always)]
    pub fn iter(&self) -> impl Iterator<Item = (Key<&ZStr>, &Zval)> {
        (0..self.positions()).filter_map(|position| self.at(position))
    }

    pub fn values(&self) -> impl Iterator<Item = &Zval> {
        self.iter().map(|(_, value)| value)
    }

    /// Whether its keys are 0, 1, 2 and so on.
    #[inline]
    pub fn is_list(&self) -> bool {
        match self.is_packed() {
            true => self.len() == self.positions(),
            false => self.iter().zip(0..).all(|((key, _), index)| matches!(key, Key::Int(int) if int == index)),
        }
    }
}

/// A new array that nothing else can see yet.
#[must_use]
pub struct ArrayBuilder(*mut sys::zend_array);

impl ArrayBuilder {
    pub fn new() -> Self {
        // SAFETY: an allocation.
        Self(unsafe { sys::_zend_new_array_0() })
    }

    pub fn list<V: Into<Zval>>(values: impl IntoIterator<Item = V>) -> Self {
        let mut list = Self::new();
        values.into_iter().for_each(|value| list.push(value));
        list
    }

    /// A copy with the same positions, if `array` has no holes.
    #[inline]
    pub fn copy_of(array: &ZArray) -> Self {
        // SAFETY: it returns a new array.
        Self(unsafe { sys::zend_array_dup(array.raw()) })
    }

    /// Replaces a null at a position.
    #[inline]
    pub fn fill(&mut self, position: u32, value: Zval) -> Option<()> {
        // SAFETY: the builder owns the array, and a null needs no releasing.
        unsafe {
            let array = ZArray::from_raw(self.0);
            let Some((_, null)) = array.at(position).filter(|(_, old)| old.kind() == sys::IS_NULL) else {
                return value.spend(|_| None);
            };
            value.move_to((*data_field(self.0)).with_addr(null.raw().addr()).cast());
        }
        Some(())
    }

    pub fn push(&mut self, value: impl Into<Zval>) {
        // SAFETY: the builder owns the array, which takes over the value.
        unsafe { sys::zend_hash_next_index_insert(self.0, value.into().raw_mut()) };
    }

    /// Sets a field whose name is not a number.
    pub fn add(&mut self, name: &str, value: impl Into<Zval>) {
        // SAFETY: as in `push`.
        unsafe { sys::zend_hash_str_update(self.0, name.as_ptr().cast(), name.len(), value.into().raw_mut()) };
    }

    pub fn with(mut self, name: &str, value: impl Into<Zval>) -> Self {
        self.add(name, value);
        self
    }

    pub fn set_index(&mut self, index: i64, value: impl Into<Zval>) {
        // SAFETY: as in `push`.
        unsafe { sys::zend_hash_index_update(self.0, index as u64, value.into().raw_mut()) };
    }

    /// Sets a key as `$array[$key]` would, so that a numeric one becomes an integer.
    pub fn set(&mut self, key: &ZStr, value: impl Into<Zval>) {
        let (bytes, mut index) = (key.bytes(), 0);
        let may_be_numeric = matches!(bytes, [b'0'..=b'9', ..] | [b'-', b'0'..=b'9', ..]);
        // SAFETY: the first call reads a string that starts like a number. The second is as in `push`.
        unsafe {
            if may_be_numeric && sys::_zend_handle_numeric_str_ex(bytes.as_ptr().cast(), bytes.len(), &mut index) {
                self.set_index(index as i64, value);
            } else {
                sys::zend_hash_update(self.0, key.raw(), value.into().raw_mut());
            }
        }
    }
}

impl From<ArrayBuilder> for Zval {
    fn from(builder: ArrayBuilder) -> Self {
        // SAFETY: the array's only reference moves into the value.
        unsafe { Self::from_pointer(COUNTED_ARRAY, builder.0) }
    }
}

/// Fills element `index` of a packed array's `data`.
///
/// # Safety
/// `data` must have room for the element.
#[inline(always)]
pub unsafe fn fill_element(data: *mut sys::Bucket, index: u32, value: Zval) {
    // SAFETY: the caller's promise. An element is a whole bucket only where the stride says so.
    unsafe {
        let element = data.byte_add(index as usize * LIST_STRIDE);
        value.move_to(element.cast());
        if !cfg!(lists_without_buckets) {
            ((*element).h, (*element).key) = (index.into(), std::ptr::null_mut());
        }
    }
}

/// Fills bucket `index` of a hash table's `data`, and links it into its chain.
///
/// # Safety
/// `data` must have room for the bucket, and the hash slots of `mask` before it. The bucket takes over `key`.
#[inline(always)]
pub unsafe fn link_bucket(
    data: *mut sys::Bucket,
    mask: u32,
    index: u32,
    hash: u64,
    key: *mut sys::zend_string,
    value: Zval,
) {
    // SAFETY: the caller's promise. A hash with the mask's bits set is a negative index into the slots.
    unsafe {
        let (bucket, slot) =
            (data.add(index as usize), data.cast::<u32>().offset((hash as u32 | mask) as i32 as isize));
        value.move_to(&raw mut (*bucket).val);
        ((*bucket).h, (*bucket).key, (*bucket).val.u2.next) = (hash, key, slot.replace(index));
    }
}
