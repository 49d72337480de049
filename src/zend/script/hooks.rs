//! Taking the engine's hooks.

use super::original::{COMPILE, OPEN, RESOLVE};
use super::{FileHandle, OpArray, tree};
use crate::zend::string::{self, OwnedStr};
use crate::zend::{LocalCell, ZStr, sys};
use std::ffi::{c_char, c_int};
use std::ptr;

/// Each of these may bail out.
pub trait Hooks {
    fn compile(handle: &mut FileHandle) -> Option<OpArray>;
    fn open(handle: &mut FileHandle) -> bool;
    fn resolve(name: &ZStr) -> Option<OwnedStr>;
    /// A shared string that may stand in for a new one with these bytes.
    fn find_string(hash: u64, bytes: &[u8]) -> Option<OwnedStr>;
    /// The compiler is about to take per-request pointers of its own, for a file or for `eval()`.
    fn before_private_slots();
}

static PARSED: LocalCell<sys::zend_ast_process_t> = LocalCell::new(None);

/// For when the modules have started. These then wrap Phar's hooks, and those of a debugger, which takes its own at the
/// very end of start-up, wrap these: it sees a hit as it sees a compilation.
pub fn take_includes<H: Hooks>() {
    unsafe extern "C" fn compile<H: Hooks>(raw: *mut sys::zend_file_handle, mode: c_int) -> *mut sys::zend_op_array {
        H::compile(&mut FileHandle { raw, mode }).map_or(ptr::null_mut(), OpArray::into_raw)
    }
    unsafe extern "C" fn open<H: Hooks>(raw: *mut sys::zend_file_handle) -> sys::zend_result {
        if H::open(&mut FileHandle { raw, mode: 0 }) { sys::SUCCESS } else { sys::FAILURE }
    }
    unsafe extern "C" fn resolve<H: Hooks>(name: *mut sys::zend_string) -> *mut sys::zend_string {
        // SAFETY: the engine passes a live string.
        H::resolve(unsafe { ZStr::from_raw(name) }).map_or(ptr::null_mut(), OwnedStr::into_raw)
    }
    unsafe extern "C" fn parsed<H: Hooks>(root: *mut sys::zend_ast) {
        // SAFETY: the engine passes the tree that it will compile, and the earlier hook is called as it would have.
        unsafe {
            PARSED.get().inspect(|earlier| earlier(root));
            if tree::has_constant_callable(root) {
                H::before_private_slots();
            }
        }
    }
    // SAFETY: nothing is compiling during start-up, and the library is never unloaded.
    unsafe {
        if cfg!(callables_in_constants) {
            PARSED.set(ptr::replace(&raw mut sys::zend_ast_process, Some(parsed::<H>)));
        }
        COMPILE.set(ptr::replace(&raw mut sys::zend_compile_file, Some(compile::<H>)));
        OPEN.set(ptr::replace(&raw mut sys::zend_stream_open_function, Some(open::<H>)));
        RESOLVE.set(ptr::replace(&raw mut sys::zend_resolve_path, Some(resolve::<H>)));
    }
}

/// For the end of start-up.
pub fn take_strings<H: Hooks>() {
    // SAFETY: no request has begun, and the library is never unloaded.
    unsafe {
        sys::zend_interned_strings_set_request_storage_handlers(Some(intern), Some(new_interned), Some(existing::<H>))
    };
}

// A request interns nothing. If it did, the engine would give class names per-request pointers of its own, which would
// clash with those of the shared code. The compiler sees only the engine's permanent strings, so it never writes to a
// shared one, and what it makes belongs to no generation.

unsafe extern "C" fn intern(raw: *mut sys::zend_string) -> *mut sys::zend_string {
    // SAFETY: the engine passes a reference, and takes one back. The lookup leaves the hash set, as the engine expects.
    unsafe {
        let permanent = sys::zend_interned_string_find_permanent(raw);
        if permanent.is_null() {
            return raw;
        }
        OwnedStr::release_raw(raw);
        permanent
    }
}

unsafe extern "C" fn new_interned(text: *const c_char, len: usize, persistent: bool) -> *mut sys::zend_string {
    // SAFETY: the engine passes `len` bytes, and each allocation has the size that `write` needs.
    unsafe {
        let (bytes, size) = (std::slice::from_raw_parts(text.cast(), len), string::size_for(len));
        intern(match persistent {
            true => string::write(sys::__zend_malloc(size).cast(), bytes, 0, sys::GC_STRING | sys::IS_STR_PERSISTENT),
            false => OwnedStr::new(bytes).into_raw(),
        })
    }
}

/// `unserialize()` asks for keys and property names here.
unsafe extern "C" fn existing<H: Hooks>(text: *const c_char, len: usize, persistent: bool) -> *mut sys::zend_string {
    // SAFETY: the engine passes `len` bytes.
    unsafe {
        let bytes = std::slice::from_raw_parts(text.cast(), len);
        let shared = (!persistent).then(|| H::find_string(string::hash_of(bytes), bytes)).flatten();
        shared.map_or_else(|| new_interned(text, len, persistent), OwnedStr::into_raw)
    }
}
