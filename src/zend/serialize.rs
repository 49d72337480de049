//! PHP's serializer, and the ones that other extensions register through APCu's hook.

use super::call::check_exception;
use super::{Local, Outcome, OwnedStr, ZStr, Zval, module::Module, sys};
use std::ffi::{CStr, c_char, c_int, c_void};
use std::{mem, ptr, slice};

/// Runs `body` as if no `serialize()` or `unserialize()` were under way, as one may be that called a hook that called us.
fn afresh<T>(body: impl FnOnce() -> T) -> T {
    // SAFETY: zeros are the state outside any call. After a bailout the engine resets it with the request.
    unsafe {
        let globals = sys::bg();
        let outer = ((*globals).serialize_lock, (*globals).serialize, (*globals).unserialize);
        ((*globals).serialize_lock, (*globals).serialize, (*globals).unserialize) = mem::zeroed();
        let result = body();
        ((*globals).serialize_lock, (*globals).serialize, (*globals).unserialize) = outer;
        result
    }
}

/// Runs PHP code on the way to an object. The lock keeps that code's own `unserialize()` apart from any outer one.
#[inline]
pub(super) fn apart<T>(body: impl FnOnce() -> T) -> T {
    // SAFETY: a counter of this thread. After a bailout the engine resets it with the request.
    unsafe { sys::bg!(serialize_lock) += 1 };
    let result = body();
    // SAFETY: as above.
    unsafe { sys::bg!(serialize_lock) -= 1 };
    result
}

/// The name of the function that `unserialize()` calls for a class that is missing.
pub(super) fn missing_class_callback() -> Option<OwnedStr> {
    // SAFETY: null, or either kind of string, which ends in a NUL.
    let name = unsafe {
        let setting = ptr::NonNull::new(sys::pg!(unserialize_callback_func).cast::<c_char>())?;
        CStr::from_ptr(setting.as_ptr().add(if cfg!(counted_core_settings) { super::string::HEADER } else { 0 }))
    };
    (!name.is_empty()).then(|| OwnedStr::new(name.to_bytes()))
}

pub fn serialize(value: &Zval) -> Outcome<OwnedStr> {
    // SAFETY: the sequence that `serialize()` runs. The buffer ends as null or as a string with room for its NUL.
    let text = afresh(|| unsafe {
        let mut buffer: sys::smart_str = mem::zeroed();
        let mut state = sys::php_var_serialize_init();
        sys::php_var_serialize(&mut buffer, value.raw(), &mut state);
        sys::php_var_serialize_destroy(state);
        let text = OwnedStr::from_raw(buffer.s).unwrap_or_else(|| OwnedStr::new(b""));
        if !text.is_interned() {
            text.raw().cast::<u8>().add(super::string::HEADER + text.bytes().len()).write(0);
        }
        text
    });
    match check_exception() {
        Ok(()) => Ok(text),
        Err(thrown) => text.spend(|_| Err(thrown)),
    }
}

/// `None` if the text is damaged, with PHP's notice, or if a hook threw.
pub fn unserialize(text: &ZStr) -> Option<Zval> {
    let (mut value, bytes) = (Zval::UNDEF, text.bytes());
    // SAFETY: the text is NUL-terminated, as the parser needs, and outlives the call.
    afresh(|| unsafe {
        sys::php_unserialize_with_options(
            value.raw_mut(),
            bytes.as_ptr().cast(),
            bytes.len(),
            ptr::null_mut(),
            c"apcu_fetch".as_ptr(),
        );
    });
    let failed = value.kind() == sys::IS_FALSE && !bytes.starts_with(b"b:0;");
    accept(value, !failed)
}

fn accept(value: Zval, succeeded: bool) -> Option<Zval> {
    value.spend(|value| (succeeded && check_exception().is_ok()).then(|| value.dereferenced().share()))
}

type Pack = unsafe extern "C" fn(*mut *mut u8, *mut usize, *const sys::zval, *mut c_void) -> c_int;
type Unpack = unsafe extern "C" fn(*mut sys::zval, *mut u8, usize, *mut c_void) -> c_int;

#[derive(Clone, Copy)]
pub struct Foreign {
    pub name: &'static CStr,
    pack: Pack,
    unpack: Unpack,
    config: *mut c_void,
}

static REGISTERED: Local<Vec<Foreign>> = Local::inherited(Vec::new(), Vec::clone);

/// Publishes the constant that holds the address of the registering function.
pub fn publish_hook(module: Module) {
    unsafe extern "C" fn register(name: *const c_char, pack: Pack, unpack: Unpack, config: *mut c_void) -> c_int {
        // SAFETY: the hook's contract is a name that lives as long as its extension.
        let name = unsafe { CStr::from_ptr(name) };
        REGISTERED.with(|all| all.push(Foreign { name, pack, unpack, config })).is_some().into()
    }
    REGISTERED.with(Vec::clear);
    module.register_constant("\0apc_register_serializer-0", register as *const () as i64);
}

/// The third-party serializers, in the order in which they registered.
pub fn foreign() -> impl Iterator<Item = Foreign> {
    (0..).map_while(|index| REGISTERED.with(|all| all.get(index).copied()).flatten())
}

impl Foreign {
    /// Lends the serialized value to `body`. `None` if the serializer failed.
    pub fn serialize<T>(self, value: &Zval, body: impl FnOnce(&[u8]) -> T) -> Outcome<Option<T>> {
        let (mut buffer, mut len) = (ptr::null_mut(), 0);
        // SAFETY: the hook's contract: on success the buffer has `len` bytes, and is ours to free.
        unsafe {
            let packed =
                afresh(|| (self.pack)(&mut buffer, &mut len, value.raw(), self.config)) != 0 && !buffer.is_null();
            let result = (packed && check_exception().is_ok()).then(|| body(slice::from_raw_parts(buffer, len)));
            if packed {
                sys::_efree(buffer.cast());
            }
            check_exception().map(|()| result)
        }
    }

    pub fn unserialize(self, bytes: &[u8]) -> Option<Zval> {
        let mut value = Zval::NULL;
        // SAFETY: the hook's contract: it only reads the bytes, and leaves nothing to release when it fails.
        let unpacked =
            afresh(|| unsafe { (self.unpack)(value.raw_mut(), bytes.as_ptr().cast_mut(), bytes.len(), self.config) });
        (unpacked != 0).then(|| accept(value, true))?
    }
}
