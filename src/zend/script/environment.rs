//! What surrounds an include: where relative names are looked for, what may be opened, and what shapes the code.

use crate::zend::call::call_function;
use crate::zend::{ZStr, Zval, directory, sys};
use std::ffi::{CStr, CString, c_char};

fn text<'t>(text: *const c_char) -> &'t [u8] {
    // SAFETY: the callers pass null or a setting's value, and are done with it before PHP code can change that.
    if text.is_null() { b"" } else { unsafe { CStr::from_ptr(text) }.to_bytes() }
}

/// Which form of `include` or `eval` the running instruction is, if any.
#[inline]
fn running_form() -> Option<u32> {
    // SAFETY: a user function's frame has a current instruction.
    unsafe {
        let frame = sys::eg!(current_execute_data).as_ref()?;
        frame.func.as_ref().filter(|function| !sys::is(function.type_, sys::ZEND_INTERNAL_FUNCTION))?;
        let instruction = frame.opline.as_ref()?;
        (u32::from(instruction.opcode) == sys::ZEND_INCLUDE_OR_EVAL).then_some(instruction.extended_value)
    }
}

#[inline]
pub fn is_including_once() -> bool {
    matches!(running_form(), Some(sys::ZEND_INCLUDE_ONCE | sys::ZEND_REQUIRE_ONCE))
}

pub(super) fn is_evaluating() -> bool {
    running_form() == Some(sys::ZEND_EVAL)
}

#[inline]
pub fn is_included(path: &ZStr) -> bool {
    // SAFETY: a request is running.
    unsafe { !sys::zend_hash_find(&raw const sys::eg!(included_files), path.raw()).is_null() }
}

#[inline]
pub fn note_included(path: &ZStr) {
    // SAFETY: a request is running, and the table takes its own reference.
    unsafe { sys::zend_hash_add(&raw mut sys::eg!(included_files), path.raw(), Zval::NULL.raw()) };
}

/// Lends the working directory, the include path and the running script's directory. It may bail out first.
pub fn with_search_path<T>(body: impl FnOnce([&[u8]; 3]) -> T) -> Option<T> {
    // SAFETY: null, or the name of code that is running.
    let script = unsafe { ZStr::from_nullable(sys::zend_get_executed_filename_ex()) }.map_or(&b""[..], ZStr::bytes);
    let script = &script[..script.iter().rposition(|&byte| byte == b'/').unwrap_or(0)];
    // SAFETY: a plain read.
    directory::with_current(|directory| body([directory, text(unsafe { sys::pg!(include_path) }), script]))
}

/// Whether the request has put its own wrapper in place of `file://`, which must then see every include.
#[inline]
pub fn files_are_wrapped() -> bool {
    // SAFETY: null, or the request's table of pointers to wrappers.
    unsafe {
        let wrappers = sys::fg!(stream_wrappers);
        !wrappers.is_null()
            && sys::zend_hash_str_find(wrappers, c"file".as_ptr(), 4)
                .as_ref()
                .is_none_or(|wrapper| wrapper.value.ptr != (&raw mut sys::php_plain_files_wrapper).cast())
    }
}

/// Lends `open_basedir`, which is empty when there is no restriction.
#[inline]
pub fn with_open_basedir<T>(body: impl FnOnce(&[u8]) -> T) -> T {
    // SAFETY: a plain read.
    body(text(unsafe { sys::pg!(open_basedir) }))
}

pub fn open_basedir_allows(path: &ZStr) -> bool {
    // SAFETY: it only reads the string, and is told not to warn.
    unsafe { sys::php_check_open_basedir_ex(path.bytes_with_nul().as_ptr().cast(), 0) == 0 }
}

pub fn clear_realpath_cache() {
    // SAFETY: nothing keeps a pointer into the cache.
    unsafe { sys::realpath_cache_clean() };
}

/// The settings that change what the compiler makes of a file, and that can change within a request.
#[inline]
pub fn compiler_state() -> u64 {
    // SAFETY: plain reads.
    unsafe {
        let (compiler, executor) = (sys::cg(), sys::eg());
        let switches =
            [(*compiler).short_tags, (*compiler).multibyte, (*compiler).skip_shebang, (*executor).assertions < 0];
        let switches = switches.into_iter().fold(0, |bits, switch| bits << 1 | u64::from(switch));
        // Floats in constant strings are formatted at compile time.
        u64::from((*compiler).compiler_options) << 32 | u64::from((*executor).precision as u16) << 8 | switches
    }
}

/// Whether the compiler converts scripts from another encoding, by settings that can change at any time.
#[inline]
pub fn converts_encodings() -> bool {
    // SAFETY: a plain read.
    unsafe { sys::cg!(multibyte) }
}

/// Whether an extension keeps notes of its own in compiled code.
#[inline]
pub fn extensions_mark_code() -> bool {
    // SAFETY: a plain read.
    unsafe { sys::zend_extension_flags & sys::ZEND_EXTENSIONS_HAVE_OP_ARRAY_CTOR != 0 }
}

/// Whether Xdebug is measuring coverage. It notes in the code which functions it has analysed in this request.
#[inline]
pub fn is_measuring_coverage() -> bool {
    let has_started = || call_function("xdebug_code_coverage_started", &[]).ok().flatten();
    extensions_mark_code() && has_started().is_some_and(|answer| answer.kind() == sys::IS_TRUE)
}

/// How many built-in functions there are. For the start of a request.
pub fn permanent_functions() -> u32 {
    // SAFETY: the table exists from start-up on.
    unsafe { (*sys::cg!(function_table)).nNumOfElements }
}

pub fn user() -> u32 {
    // SAFETY: it has no precondition.
    unsafe { libc::geteuid() }
}

pub fn stat(path: &CStr) -> Option<libc::stat> {
    let mut status = std::mem::MaybeUninit::uninit();
    // SAFETY: the call fills in the status when it succeeds.
    unsafe { (libc::stat(path.as_ptr(), status.as_mut_ptr()) == 0).then(|| status.assume_init()) }
}

/// The same, of a symlink itself.
pub fn lstat(path: &[u8]) -> Option<libc::stat> {
    let (path, mut status) = (CString::new(path).ok()?, std::mem::MaybeUninit::uninit());
    // SAFETY: the call fills in the status when it succeeds.
    unsafe { (libc::lstat(path.as_ptr(), status.as_mut_ptr()) == 0).then(|| status.assume_init()) }
}

pub fn is_readable(path: &CStr) -> bool {
    // SAFETY: it only reads the string.
    unsafe { libc::access(path.as_ptr(), libc::R_OK) == 0 }
}

/// Whether PHP's realpath cache says anything of a path.
pub fn is_in_realpath_cache(path: &[u8]) -> bool {
    // SAFETY: it only reads the bytes. At the time 0 no entry has expired.
    unsafe { !sys::realpath_cache_lookup(path.as_ptr().cast(), path.len(), 0).is_null() }
}

/// `name` as an absolute path, with its symlinks followed as far as it exists, and with its trailing slash.
pub fn expand(name: &CStr, directory: &CStr) -> Option<Vec<u8>> {
    let mut buffer = [0; libc::PATH_MAX as usize];
    // SAFETY: the buffer has the size that PHP asks for, and holds a C string if the call succeeds.
    unsafe {
        let path =
            sys::expand_filepath_ex(name.as_ptr(), buffer.as_mut_ptr(), directory.as_ptr(), directory.count_bytes());
        (!path.is_null()).then(|| text(path).to_vec())
    }
}

/// Whether the server makes the folder of the entry script the working directory.
pub fn enters_the_script_folder() -> bool {
    // SAFETY: a plain read.
    unsafe { sys::sg!(options) as u32 & sys::SAPI_OPTION_NO_CHDIR == 0 }
}

/// The address space that this process may have, unless that has no limit.
pub fn address_limit() -> Option<usize> {
    let mut limit = libc::rlimit { rlim_cur: libc::RLIM_INFINITY, rlim_max: libc::RLIM_INFINITY };
    // SAFETY: it writes one limit.
    unsafe { libc::getrlimit(libc::RLIMIT_AS, &mut limit) };
    (limit.rlim_cur != libc::RLIM_INFINITY).then_some(limit.rlim_cur as usize)
}
