//! The engine's values.

use super::{OwnedStr, Thrown, ZStr, sys};
use hearth_core::compact::Scalar;
use std::cell::UnsafeCell;
use std::mem::{MaybeUninit, offset_of};
use std::ptr::NonNull;

const COUNTED: u32 = sys::IS_TYPE_REFCOUNTED << sys::Z_TYPE_FLAGS_SHIFT;

/// A value. When owned, it must be handed to the engine or released.
///
/// It is laid out as the engine's, but as a pair of scalars so that it moves in registers. Moved as a block, it would be
/// written in two parts and read back in one, which stalls the processor for a third of a fetch.
#[must_use]
#[repr(C)]
pub struct Zval {
    bits: MaybeUninit<i64>,
    type_info: u32,
}
const _: () = assert!(size_of::<Zval>() == size_of::<sys::zval>());
const _: () = assert!(offset_of!(Zval, type_info) == offset_of!(sys::zval, u1));

/// An array that a value holds. [`super::array`] reads its elements.
#[repr(transparent)]
pub struct ZArray(UnsafeCell<sys::zend_array>);

impl ZArray {
    /// # Safety
    /// `raw` must be an array that lives, unchanged, for `'a`.
    #[inline]
    pub unsafe fn from_raw<'a>(raw: *const sys::zend_array) -> &'a Self {
        // SAFETY: the caller's promise, and the same layout.
        unsafe { &*raw.cast() }
    }

    #[inline]
    pub fn raw(&self) -> *mut sys::zend_array {
        self.0.get()
    }
}

#[derive(Clone, Copy)]
pub enum View<'v> {
    Scalar(Scalar),
    String(&'v ZStr),
    Array(&'v ZArray),
    Object(NonNull<sys::zend_object>),
    /// Whether anything else holds the reference, and its value.
    Reference(bool, &'v Zval),
    Resource,
    /// A hole, or one of the engine's internal types.
    Other,
}

impl Zval {
    pub const UNDEF: Self = Self::plain(sys::IS_UNDEF, 0);
    pub const NULL: Self = Self::plain(sys::IS_NULL, 0);
    pub const FALSE: Self = Self::plain(sys::IS_FALSE, 0);

    #[inline]
    const fn plain(type_info: u32, bits: i64) -> Self {
        Self { bits: MaybeUninit::new(bits), type_info }
    }

    #[inline(always)]
    fn value(&self) -> &sys::zend_value {
        // SAFETY: a union of one word, of which any bits are valid.
        unsafe { &*self.bits.as_ptr().cast() }
    }

    /// The same bits, without a reference of its own.
    #[inline(always)]
    fn alias(&self) -> Self {
        Self { bits: self.bits, type_info: self.type_info }
    }

    /// # Safety
    /// `pointer` must be what `type_info` says, with one reference for this value if that says it is counted.
    #[inline]
    pub unsafe fn from_pointer<T>(type_info: u32, pointer: *const T) -> Self {
        Self::plain(type_info, pointer.expose_provenance() as i64)
    }

    /// # Safety
    /// `raw` must be a value that lives, unchanged, for `'v`.
    #[inline]
    pub unsafe fn from_raw<'v>(raw: *const sys::zval) -> &'v Self {
        // SAFETY: the caller's promise, and the same layout.
        unsafe { &*raw.cast() }
    }

    pub fn empty_array() -> Self {
        // SAFETY: the engine's own immutable array.
        unsafe { Self::from_pointer(sys::IS_ARRAY, &raw const sys::zend_empty_array) }
    }

    /// For engine functions that take a mutable pointer and only read.
    #[inline]
    pub fn raw(&self) -> *mut sys::zval {
        std::ptr::from_ref(self).cast_mut().cast()
    }

    #[inline]
    pub fn raw_mut(&mut self) -> *mut sys::zval {
        std::ptr::from_mut(self).cast()
    }

    /// Moves the value into a slot, leaving the slot's spare word alone.
    ///
    /// # Safety
    /// `slot` must be writable and hold nothing that needs releasing.
    #[inline]
    pub unsafe fn move_to(self, slot: *mut sys::zval) {
        // SAFETY: the caller's promise.
        unsafe { ((*slot.cast::<Self>()).bits, (*slot).u1.type_info) = (self.bits, self.type_info) };
    }

    #[inline]
    pub fn kind(&self) -> u32 {
        self.type_info & 0xff
    }

    #[inline(always)]
    pub fn defined(self) -> Option<Self> {
        (self.type_info != sys::IS_UNDEF).then_some(self)
    }

    #[inline]
    pub fn is_counted(&self) -> bool {
        self.type_info & COUNTED != 0
    }

    #[inline(always)]
    pub fn view(&self) -> View<'_> {
        // SAFETY: the type says which member is set, and the value keeps what it points to alive.
        unsafe {
            match self.kind() {
                sys::IS_NULL => View::Scalar(Scalar::Null),
                sys::IS_FALSE => View::Scalar(Scalar::Bool(false)),
                sys::IS_TRUE => View::Scalar(Scalar::Bool(true)),
                sys::IS_LONG => View::Scalar(Scalar::Int(self.value().lval)),
                sys::IS_DOUBLE => View::Scalar(Scalar::Float(self.value().dval)),
                sys::IS_STRING => View::String(ZStr::from_raw(self.value().str_)),
                sys::IS_ARRAY => View::Array(ZArray::from_raw(self.value().arr)),
                sys::IS_OBJECT => View::Object(NonNull::new_unchecked(self.value().obj)),
                sys::IS_RESOURCE => View::Resource,
                sys::IS_REFERENCE => {
                    let reference = self.value().ref_;
                    View::Reference((*reference).gc.refcount > 1, Self::from_raw(&raw const (*reference).val))
                }
                _ => View::Other,
            }
        }
    }

    /// A reference that nothing else holds is just a value, as it is to `serialize()`.
    #[inline(always)]
    pub fn plain_view(&self) -> View<'_> {
        match self.view() {
            View::Reference(false, value) => value.view(),
            view => view,
        }
    }

    #[inline]
    pub fn as_str(&self) -> Option<&ZStr> {
        // SAFETY: the type says that it is a string.
        (self.kind() == sys::IS_STRING).then(|| unsafe { ZStr::from_raw(self.value().str_) })
    }

    #[inline]
    pub fn as_array(&self) -> Option<&ZArray> {
        // SAFETY: the type says that it is an array.
        (self.kind() == sys::IS_ARRAY).then(|| unsafe { ZArray::from_raw(self.value().arr) })
    }

    #[inline]
    pub fn as_int(&self) -> Option<i64> {
        if let View::Scalar(Scalar::Int(int)) = self.view() { Some(int) } else { None }
    }

    /// The value behind a reference, or this one. PHP code can change it, so [`Self::share`] it before running any.
    #[inline]
    pub fn dereferenced(&self) -> &Self {
        match self.view() {
            View::Reference(_, value) => value,
            _ => self,
        }
    }

    #[inline]
    pub fn share(&self) -> Self {
        if self.is_counted() {
            // SAFETY: a counted value belongs to this process.
            unsafe { (*self.value().counted).gc.refcount += 1 };
        }
        self.alias()
    }

    /// It can run a destructor.
    #[inline]
    pub fn release(mut self) {
        if self.is_counted() {
            // SAFETY: this is one counted reference.
            unsafe { sys::zval_ptr_dtor(self.raw_mut()) };
        }
    }

    /// Releases a value without offering it to the cycle collector: what else holds it will be.
    #[inline]
    pub fn release_held(self) {
        // SAFETY: a counted value belongs to this process, and this is one of its references.
        unsafe {
            if self.is_counted() && (*self.value().counted).gc.refcount > 1 {
                (*self.value().counted).gc.refcount -= 1;
            } else {
                self.release();
            }
        }
    }

    /// Lends the value to `body`, then releases it.
    #[inline]
    pub fn spend<T>(self, body: impl FnOnce(&Self) -> T) -> T {
        let result = body(&self);
        self.release();
        result
    }

    /// The value as `(string)` gives it.
    pub fn to_string(&self) -> Result<OwnedStr, Thrown> {
        // SAFETY: it returns a new reference, or null with an exception.
        unsafe { OwnedStr::from_raw(sys::zval_try_get_string_func(self.raw())).ok_or(Thrown) }
    }

    /// Assigns through a by-reference argument, respecting typed properties.
    #[inline]
    pub fn assign_bool(&self, truth: bool) {
        if self.kind() != sys::IS_REFERENCE {
            return;
        }
        // SAFETY: the reference is kept alive by this value, and its old value is released after it is replaced.
        unsafe {
            let reference = self.value().ref_;
            if !(*reference).sources.ptr.is_null() {
                sys::zend_try_assign_typed_ref_bool(reference, truth);
                return;
            }
            let old = Self::from_raw(&raw const (*reference).val).alias();
            Self::from(truth).move_to(&raw mut (*reference).val);
            old.release();
        }
    }
}

impl From<Scalar> for Zval {
    #[inline]
    fn from(scalar: Scalar) -> Self {
        match scalar {
            Scalar::Null => Self::NULL,
            Scalar::Bool(truth) => Self::plain(sys::IS_FALSE + u32::from(truth), 0),
            Scalar::Int(int) => Self::plain(sys::IS_LONG, int),
            Scalar::Float(float) => Self::plain(sys::IS_DOUBLE, float.to_bits() as i64),
        }
    }
}

impl From<OwnedStr> for Zval {
    #[inline]
    fn from(string: OwnedStr) -> Self {
        let type_info = if string.is_interned() { sys::IS_STRING } else { sys::IS_STRING | COUNTED };
        // SAFETY: the string's reference moves into the value.
        unsafe { Self::from_pointer(type_info, string.into_raw()) }
    }
}

macro_rules! conversions {
    ($($type:ty => |$value:ident| $conversion:expr;)*) => {$(
        impl From<$type> for Zval {
            #[inline]
            fn from($value: $type) -> Self {
                $conversion.into()
            }
        }
    )*};
}

conversions! {
    bool => |truth| Scalar::Bool(truth);
    i64 => |int| Scalar::Int(int);
    u32 => |int| Scalar::Int(int.into());
    u64 => |int| Scalar::Int(int.try_into().unwrap_or(i64::MAX));
    usize => |int| int as u64;
    f64 => |float| Scalar::Float(float);
    &[u8] => |bytes| OwnedStr::new(bytes);
    &str => |text| text.as_bytes();
    &ZStr => |string| string.share();
}

/// A place for a value that PHP code may replace while it is being used, so it is never borrowed from.
pub struct ValueCell(std::cell::Cell<Zval>);

impl Default for ValueCell {
    fn default() -> Self {
        Self(std::cell::Cell::new(Zval::NULL))
    }
}

impl ValueCell {
    pub fn get(&self) -> Zval {
        let value = self.0.replace(Zval::NULL);
        let shared = value.share();
        self.0.set(value);
        shared
    }

    pub fn set(&self, value: Zval) {
        self.0.replace(value).release();
    }
}
