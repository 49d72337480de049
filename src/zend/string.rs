//! The engine's strings.

use super::sys;
use std::{cell::UnsafeCell, ffi::CStr, mem::offset_of, ops::Deref, ptr::NonNull, slice};

/// The bytes before a string's first character.
pub const HEADER: usize = offset_of!(sys::zend_string, val);
/// The type word of a string that the engine neither counts nor frees, and that may not outlive the request.
pub const INTERNED: u32 = sys::GC_STRING | sys::IS_STR_INTERNED;

/// The size of a string of `len` bytes, with its header and its closing NUL.
#[inline]
pub const fn size_for(len: usize) -> usize {
    (HEADER + len + 8) & !7
}

/// The engine's hash of a string.
#[inline]
pub fn hash_of(bytes: &[u8]) -> u64 {
    // SAFETY: it only reads the slice.
    unsafe { sys::zend_hash_func(bytes.as_ptr().cast(), bytes.len()) }
}

/// Lays a string out at `place`.
///
/// # Safety
/// `place` must be aligned to 8, and have room for `size_for(bytes.len())`.
#[inline(always)]
pub unsafe fn write(place: *mut u8, bytes: &[u8], hash: u64, type_info: u32) -> *mut sys::zend_string {
    let string = place.cast::<sys::zend_string>();
    // SAFETY: all within the room promised.
    unsafe {
        (*string).gc.refcount = 1 + u32::from(type_info & sys::IS_STR_INTERNED != 0);
        (*string).gc.u.type_info = type_info;
        ((*string).h, (*string).len) = (hash, bytes.len());
        place.add(size_for(bytes.len()) - 8).cast::<u64>().write(0);
        hearth_core::copy_bytes(bytes, place.add(HEADER));
    }
    string
}

#[repr(transparent)]
pub struct ZStr(UnsafeCell<sys::zend_string>);

impl ZStr {
    /// # Safety
    /// `raw` must be a string that lives for `'s`.
    #[inline]
    pub unsafe fn from_raw<'s>(raw: *const sys::zend_string) -> &'s Self {
        // SAFETY: the caller's promise, and the same layout.
        unsafe { &*raw.cast() }
    }

    /// # Safety
    /// `raw` must be null or a string that lives for `'s`.
    #[inline]
    pub unsafe fn from_nullable<'s>(raw: *const sys::zend_string) -> Option<&'s Self> {
        // SAFETY: the caller's promise, and the same layout.
        unsafe { raw.cast::<Self>().as_ref() }
    }

    #[inline]
    pub fn raw(&self) -> *mut sys::zend_string {
        self.0.get()
    }

    #[inline]
    pub fn bytes(&self) -> &[u8] {
        let with_nul = self.bytes_with_nul();
        &with_nul[..with_nul.len() - 1]
    }

    #[inline]
    pub fn bytes_with_nul(&self) -> &[u8] {
        // SAFETY: a string's characters and a NUL follow its header, and do not change while it is shared.
        unsafe { slice::from_raw_parts(self.raw().cast::<u8>().add(HEADER), (*self.raw()).len.unchecked_add(1)) }
    }

    /// `None` if it has a NUL inside.
    pub fn c_str(&self) -> Option<&CStr> {
        CStr::from_bytes_with_nul(self.bytes_with_nul()).ok()
    }

    /// Its hash if that has been worked out, or 0.
    #[inline]
    pub fn known_hash(&self) -> u64 {
        // SAFETY: a live string.
        unsafe { (*self.raw()).h }
    }

    #[inline]
    pub fn hash(&self) -> u64 {
        match self.known_hash() {
            // SAFETY: a string without a hash is not interned, so it may be written.
            0 => unsafe { sys::zend_string_hash_func(self.raw()) },
            hash => hash,
        }
    }

    #[inline]
    pub fn has_flag(&self, flag: u32) -> bool {
        // SAFETY: a live string.
        unsafe { (*self.raw()).gc.u.type_info & flag != 0 }
    }

    #[inline]
    pub fn is_interned(&self) -> bool {
        self.has_flag(sys::IS_STR_INTERNED)
    }

    /// Whether something else may hold this very string.
    #[inline]
    pub fn is_shared(&self) -> bool {
        // SAFETY: a live string.
        self.is_interned() || unsafe { (*self.raw()).gc.refcount > 1 }
    }

    #[inline]
    pub fn share(&self) -> OwnedStr {
        if !self.is_interned() {
            // SAFETY: a counted string belongs to this process.
            unsafe { (*self.raw()).gc.refcount += 1 };
        }
        OwnedStr(NonNull::from(self).cast())
    }
}

/// One reference to a string.
#[must_use]
#[repr(transparent)]
pub struct OwnedStr(NonNull<sys::zend_string>);

impl OwnedStr {
    #[inline(always)]
    pub fn new(bytes: &[u8]) -> Self {
        // SAFETY: the tables are filled at start-up, and the allocation has the size that `write` needs.
        unsafe {
            Self(NonNull::new_unchecked(match bytes {
                [] => sys::zend_empty_string,
                &[byte] => sys::zend_one_char_string[usize::from(byte)],
                _ => write(sys::_emalloc(size_for(bytes.len())).cast(), bytes, 0, sys::GC_STRING),
            }))
        }
    }

    /// The first `len` bytes of `parts`, after skipping `skip`. What they lack is zeros.
    pub fn gather<'p>(parts: impl Iterator<Item = &'p [u8]>, mut skip: usize, len: usize) -> Self {
        // SAFETY: the allocation has room for the header, `len` bytes and a NUL, and all are written below.
        let (string, mut rest) = unsafe {
            let string = write(sys::_emalloc(size_for(len)).cast(), &[], 0, sys::GC_STRING);
            (*string).len = len;
            let bytes = string.cast::<std::mem::MaybeUninit<u8>>().add(HEADER);
            (NonNull::new_unchecked(string), slice::from_raw_parts_mut(bytes, len + 1))
        };
        for part in parts {
            let (skipped, part) = part.split_at(skip.min(part.len()));
            let (target, after) = rest.split_at_mut(part.len().min(rest.len() - 1));
            // SAFETY: `target` is no longer than `part`.
            unsafe { target.as_mut_ptr().cast::<u8>().copy_from_nonoverlapping(part.as_ptr(), target.len()) };
            (skip, rest) = (skip - skipped.len(), after);
        }
        rest.fill(std::mem::MaybeUninit::new(0));
        Self(string)
    }

    pub fn concat(parts: &[&[u8]]) -> Self {
        Self::gather(parts.iter().copied(), 0, parts.iter().map(|part| part.len()).sum())
    }

    pub fn from_int(int: i64) -> Self {
        // SAFETY: it returns a new reference.
        unsafe { Self(NonNull::new_unchecked(sys::zend_long_to_str(int))) }
    }

    /// # Safety
    /// `raw` must be null or a reference that the caller gives up.
    #[inline]
    pub unsafe fn from_raw(raw: *mut sys::zend_string) -> Option<Self> {
        NonNull::new(raw).map(Self)
    }

    /// # Safety
    /// As for [`Self::from_raw`].
    #[inline]
    pub unsafe fn release_raw(raw: *mut sys::zend_string) {
        if let Some(string) = NonNull::new(raw) {
            Self(string).release();
        }
    }

    #[inline]
    pub fn into_raw(self) -> *mut sys::zend_string {
        self.0.as_ptr()
    }

    #[inline]
    pub fn release(self) {
        if !self.is_interned() {
            // SAFETY: this is one counted reference, and the flag says which allocator made the string.
            unsafe {
                (*self.raw()).gc.refcount -= 1;
                match ((*self.raw()).gc.refcount, self.has_flag(sys::IS_STR_PERSISTENT)) {
                    (0, false) => sys::_efree(self.raw().cast()),
                    (0, true) => libc::free(self.raw().cast()),
                    _ => {}
                }
            }
        }
    }

    /// Lends the string to `body`, then releases it.
    #[inline]
    pub fn spend<T>(self, body: impl FnOnce(&ZStr) -> T) -> T {
        let result = body(&self);
        self.release();
        result
    }
}

impl Deref for OwnedStr {
    type Target = ZStr;

    #[inline]
    fn deref(&self) -> &ZStr {
        // SAFETY: the reference keeps the string alive.
        unsafe { ZStr::from_raw(self.0.as_ptr()) }
    }
}

pub fn md5(bytes: &[u8]) -> u128 {
    let (mut context, mut digest) = (std::mem::MaybeUninit::uninit(), [0; 16]);
    // SAFETY: the context is initialised first, and the digest has 16 bytes.
    unsafe {
        sys::PHP_MD5InitArgs(context.as_mut_ptr(), std::ptr::null_mut());
        sys::PHP_MD5Update(context.as_mut_ptr(), bytes.as_ptr().cast(), bytes.len());
        sys::PHP_MD5Final(digest.as_mut_ptr(), context.as_mut_ptr());
    }
    u128::from_be_bytes(digest)
}
