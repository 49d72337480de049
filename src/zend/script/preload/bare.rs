//! A request without a client, in a process that exists for nothing else and may therefore change any hook.

use crate::zend::{LocalCell, OwnedStr, ZStr, bailout, sys};
use std::ffi::{CStr, c_char, c_int, c_void};
use std::io::Write;
use std::ptr::{self, NonNull};

type Log = fn(&[u8]);
type Importer = Option<unsafe extern "C" fn(*mut sys::zval)>;

/// PHP's own ways to the environment. PHP-FPM replaces them in its workers by some that read the client's request.
static IMPORTERS: LocalCell<[Importer; 2]> = LocalCell::new([None; 2]);
static LOG: LocalCell<Option<Log>> = LocalCell::new(None);

/// Code that `eval()` compiles is kept too, so it must not have this run's constants in it.
const OPTIONS: u32 =
    sys::ZEND_COMPILE_PRELOAD | sys::ZEND_COMPILE_NO_CONSTANT_SUBSTITUTION | sys::ZEND_COMPILE_IGNORE_OTHER_FILES;

/// The engine's variables for them. Early releases of PHP 8.2 lack the second.
fn importers() -> [Option<NonNull<Importer>>; 2] {
    [c"php_import_environment_variables", c"php_load_environment_variables"]
        // SAFETY: it only looks a name up.
        .map(|name| NonNull::new(unsafe { libc::dlsym(libc::RTLD_DEFAULT, name.as_ptr()) }.cast()))
}

/// For start-up.
pub fn remember_hooks() {
    // SAFETY: plain reads.
    IMPORTERS.set(importers().map(|variable| unsafe { variable?.read() }));
}

unsafe extern "C" fn print(text: *const c_char, len: usize) -> usize {
    // SAFETY: the engine passes `len` bytes.
    let (text, mut output) = (unsafe { std::slice::from_raw_parts(text.cast(), len) }, std::io::stdout());
    _ = output.write_all(text).and_then(|()| output.flush());
    len
}

unsafe extern "C" fn log(line: *const c_char, _: c_int) {
    // SAFETY: the engine passes a C string.
    LOG.get().inspect(|log| log(unsafe { CStr::from_ptr(line) }.to_bytes()));
}

unsafe extern "C" fn drop_header(_: *mut sys::sapi_header_struct, _: *mut c_void) {}

/// Begins it. Its output goes to standard output, and what it would write to the server's log goes to `to_log`, if
/// there is one. For the end of start-up, or for a worker whose request has got no further than its executor.
pub fn begin(to_log: Option<Log>) -> bool {
    // SAFETY: no module has begun a request. A server's hooks are never called again, and may each be null.
    unsafe {
        let server = &raw mut sys::sapi_module;
        ((*server).activate, (*server).deactivate, (*server).flush, (*server).get_stat) = (None, None, None, None);
        ((*server).getenv, (*server).register_server_variables, (*server).get_request_time) = (None, None, None);
        ((*server).header_handler, (*server).send_headers, (*server).read_post) = (None, None, None);
        (*server).ub_write = Some(print);
        (*server).send_header = Some(drop_header);
        if to_log.is_some() {
            LOG.set(to_log);
            (*server).log_message = Some(log);
        }
        for (variable, own) in importers().into_iter().zip(IMPORTERS.get()) {
            variable.inspect(|variable| variable.write(own));
        }
        (sys::sg!(server_context), sys::sg!(request_info)) = (ptr::null_mut(), std::mem::zeroed());
        sys::realpath_cache_clean();
        sys::zend_interned_strings_switch_storage(true);
        if crate::zend::error::silenced(|| sys::php_request_startup()) != sys::SUCCESS {
            return false;
        }
        (sys::sg!(headers_sent), sys::sg!(request_info).no_headers) = (true as _, true);
        sys::php_output_set_status(0);
        sys::pg!(during_request_startup) = false;
        // Its errors count as start-up errors: they would come before the output of every command.
        if !sys::pg!(display_startup_errors) {
            sys::pg!(display_errors) = 0;
        }
        sys::cg!(compiler_options) |= OPTIONS;
        sys::cg!(skip_shebang) = true;
    }
    true
}

/// php.ini's script is the administrator's, and may lie outside `open_basedir`.
pub fn lift_open_basedir() {
    // SAFETY: the setting owns the text.
    unsafe { sys::pg!(open_basedir) = ptr::null_mut() };
}

/// Runs a file. `false` if it has failed or called `exit`.
pub fn run(script: &[u8]) -> bool {
    let mut handle = std::mem::MaybeUninit::uninit();
    // SAFETY: a request is running, and the handle is initialised, used and destroyed in place.
    let run = || unsafe {
        OwnedStr::new(script).spend(|name| sys::zend_stream_init_filename_ex(handle.as_mut_ptr(), name.raw()));
        let result = sys::zend_execute_scripts(sys::ZEND_REQUIRE as c_int, ptr::null_mut(), 1, handle.as_mut_ptr());
        sys::zend_destroy_file_handle(handle.as_mut_ptr());
        if !sys::eg!(exception).is_null() {
            sys::zend_exception_error(sys::eg!(exception), sys::E_ERROR as c_int);
        }
        result == sys::SUCCESS && !sys::cg!(unclean_shutdown) && fatal_error().is_none()
    };
    bailout::catch(run).unwrap_or(false)
}

/// Runs the script's shutdown functions, destructors and output handlers, whatever has become of it.
///
/// `exit` and an uncaught exception unwind in good order. Any other fatal error may leave a declaration half made, and
/// is returned.
pub fn wind_down() -> Result<(), Vec<u8>> {
    let steps = [
        sys::php_call_shutdown_functions,
        sys::php_free_shutdown_functions,
        sys::zend_call_destructors,
        sys::php_output_end_all,
    ];
    let run = |step: unsafe extern "C" fn()| {
        // SAFETY: a request is running, and these are the first steps of any request's end.
        _ = bailout::catch(|| unsafe { step() });
        fatal_error().filter(|error| !error.starts_with(b"Uncaught "))
    };
    steps.map(run).into_iter().flatten().next().map_or(Ok(()), Err)
}

pub fn displays_errors() -> bool {
    // SAFETY: a plain read.
    unsafe { sys::pg!(display_errors) != 0 }
}

/// The fatal error that the engine has reported, with its place.
pub fn fatal_error() -> Option<Vec<u8>> {
    // SAFETY: null, or strings that the engine holds.
    unsafe {
        let message = ZStr::from_nullable(sys::pg!(last_error_message))?.bytes();
        let file = ZStr::from_nullable(sys::pg!(last_error_file))?.bytes();
        let line = format!(" on line {}", sys::pg!(last_error_lineno));
        (sys::pg!(last_error_type) as u32 & sys::E_FATAL_ERRORS != 0)
            .then(|| [message, b" in ", file, line.as_bytes()].concat())
    }
}

/// Closes what the script has left open.
pub fn end() {
    // SAFETY: `begin` has begun a request.
    unsafe { sys::php_request_shutdown(ptr::null_mut()) };
}
