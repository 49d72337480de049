//! Registering modules, their functions and constants, and their sections of `phpinfo()`.

use super::call::Handler;
use super::signature::{self, Function};
use super::{LocalCell, OwnedStr, local, sys};
use std::ffi::{CStr, CString, c_int};
use std::ops::Range;
use std::ptr;

pub const PHP_VERSION: &CStr = match CStr::from_bytes_with_nul(sys::PHP_VERSION) {
    Ok(version) => version,
    Err(_) => unreachable!(),
};

pub const PHP_VERSION_ID: u32 = sys::PHP_VERSION_ID;

/// Proof that a module is starting or shutting down.
#[derive(Clone, Copy)]
pub struct Module {
    pub(super) number: c_int,
}

impl Module {
    /// # Safety
    /// `number` must be what the engine passed to the running start-up or shutdown function.
    pub unsafe fn new(number: c_int) -> Self {
        Self { number }
    }

    pub fn register_functions(self, functions: &[Function]) {
        // SAFETY: a module is starting, and the table is leaked.
        unsafe {
            sys::zend_register_functions(
                ptr::null_mut(),
                signature::table(functions),
                ptr::null_mut(),
                sys::MODULE_PERSISTENT as c_int,
            )
        };
    }

    pub fn unregister_settings(self) {
        // SAFETY: the module is shutting down.
        unsafe { sys::zend_unregister_ini_entries(self.number) };
    }

    pub fn register_constant(self, name: &str, value: i64) {
        let flags = (sys::CONST_CS | sys::CONST_PERSISTENT) as c_int;
        // SAFETY: a module is starting, and the engine copies the name.
        unsafe { sys::zend_register_long_constant(name.as_ptr().cast(), name.len(), value, flags, self.number) };
    }
}

/// A further module in this library.
pub trait Definition {
    const NAME: &CStr;
    const VERSION: &CStr;
    fn start(module: Module);
    fn describe(table: &InfoTable);
}

/// Registers and starts a module. For the start-up of a Zend extension.
pub fn add<D: Definition>() {
    unsafe extern "C" fn start<D: Definition>(_: c_int, number: c_int) -> sys::zend_result {
        D::start(Module { number });
        sys::SUCCESS
    }
    unsafe extern "C" fn stop(_: c_int, number: c_int) -> sys::zend_result {
        Module { number }.unregister_settings();
        sys::SUCCESS
    }
    // SAFETY: zeros are a module without hooks. The entry is leaked, since later engines keep the pointer.
    unsafe {
        sys::zend_startup_module(Box::leak(Box::new(sys::zend_module_entry {
            size: size_of::<sys::zend_module_entry>() as u16,
            zend_api: sys::ZEND_MODULE_API_NO,
            zend_debug: sys::ZEND_DEBUG as u8,
            zts: sys::USING_ZTS as u8,
            name: D::NAME.as_ptr(),
            version: D::VERSION.as_ptr(),
            module_startup_func: Some(start::<D>),
            module_shutdown_func: Some(stop),
            info_func: Some(info::<D>),
            build_id: sys::hearth_build_id,
            ..std::mem::zeroed()
        })));
    }
}

unsafe extern "C" fn info<D: Definition>(module: *mut sys::zend_module_entry) {
    // SAFETY: the engine passes the module that it is describing.
    unsafe { print_info(module, D::describe) }
}

/// Makes another extension's module of the same name show `D`'s section in `phpinfo()`.
pub fn take_over_info<D: Definition>() {
    let name = D::NAME.to_bytes().to_ascii_lowercase();
    // SAFETY: the registry's values are pointers to modules, which nothing else uses during start-up.
    unsafe {
        if let Some(found) =
            sys::zend_hash_str_find(&raw const sys::module_registry, name.as_ptr().cast(), name.len()).as_ref()
        {
            (*found.value.ptr.cast::<sys::zend_module_entry>()).info_func = Some(info::<D>);
        }
    }
}

/// Where an internal function has its handler. For start-up.
fn handler_field(name: &str) -> Option<*mut Option<Handler>> {
    // SAFETY: during start-up the table holds internal functions only.
    unsafe {
        let found = sys::zend_hash_str_find(sys::cg!(function_table), name.as_ptr().cast(), name.len());
        Some(&raw mut (*found.as_ref()?.value.func).internal_function.handler)
    }
}

/// The code that PHP's own handlers lie in, and Phar's, which pass every absolute path on.
pub struct StockCode(Vec<Range<usize>>);

impl StockCode {
    /// For start-up.
    pub fn find() -> Self {
        // SAFETY: the registry's values are modules, and a module's name lies in its library.
        let in_phar = unsafe {
            let phar = sys::zend_hash_str_find(&raw const sys::module_registry, c"phar".as_ptr(), 4).as_ref();
            phar.map(|phar| (*phar.value.ptr.cast::<sys::zend_module_entry>()).name.addr())
        };
        let owners = hearth_core::objects_holding(&[(sys::execute_ex as *const ()).addr(), in_phar.unwrap_or(0)]);
        Self(owners.into_iter().map(|owner| owner.addresses).collect())
    }

    /// Whether a function's handler lies there. For start-up.
    pub fn handles(&self, name: &str) -> bool {
        // SAFETY: a field of a live function.
        let handler = handler_field(name).and_then(|field| unsafe { *field });
        handler.is_some_and(|handler| self.0.iter().any(|code| code.contains(&(handler as usize))))
    }
}

/// Gives an internal function another handler, and returns the old one. For start-up.
pub fn replace_handler(name: &str, handler: Handler) -> Option<Handler> {
    // SAFETY: a field of a live function, which nothing is calling.
    unsafe { handler_field(name)?.replace(Some(handler)) }
}

/// Whether a built-in function has this lowercase name. A script may declare one in the place of a disabled one.
pub fn has_function(name: &str) -> bool {
    // SAFETY: the table's values are functions.
    unsafe {
        let found = sys::zend_hash_str_find(sys::cg!(function_table), name.as_ptr().cast(), name.len());
        found.as_ref().is_some_and(|found| sys::is((*found.value.func).type_, sys::ZEND_INTERNAL_FUNCTION))
    }
}

/// Removes functions as `disable_functions` does. Not for the time of a request.
pub fn disable_functions(names: &[u8]) {
    // SAFETY: it only reads the list, and no request holds a function.
    CString::new(names).inspect(|names| unsafe { sys::zend_disable_functions(names.as_ptr()) }).ok();
}

/// Modules that are loaded now.
pub fn count() -> u32 {
    // SAFETY: a plain read.
    unsafe { sys::module_registry.nNumOfElements }
}

pub fn has_zend_extension(name: &CStr) -> bool {
    // SAFETY: it only reads the list.
    unsafe { !sys::zend_get_extension(name.as_ptr()).is_null() }
}

/// Whether the engine has finished starting, so that a module that starts now was loaded by `dl()` or by a pool.
pub fn is_late() -> bool {
    // SAFETY: a plain read. Its type differs between versions.
    i64::from(unsafe { sys::php_get_module_initialized() }) != 0
}

type Hook = LocalCell<Option<fn()>>;
type EngineHook = Option<unsafe extern "C" fn() -> sys::zend_result>;

/// The last steps of start-up, in their order.
#[derive(Clone, Copy)]
pub struct Steps {
    /// After every module and every other Zend extension has started.
    pub start: fn(),
    /// After `disable_functions` has been applied, and before the stock OPcache preloads.
    pub prepare: fn(),
    /// Last of all, outside the hooks that other extensions have set. `false` keeps PHP from starting.
    pub ready: fn() -> bool,
    /// In each request, when the executor is starting and no module has begun.
    pub activate: fn(),
}

/// Registers a Zend extension that takes those steps.
pub fn add_zend_extension(name: &'static CStr, version: &'static CStr, steps: Steps) {
    static STEPS: LocalCell<Option<Steps>> = LocalCell::new(None);
    static EARLIER: LocalCell<EngineHook> = LocalCell::new(None);

    unsafe extern "C" fn startup(_: *mut sys::zend_extension) -> c_int {
        STEPS.get().inspect(|steps| (steps.start)());
        // SAFETY: the engine calls this chain once, after start-up.
        unsafe { EARLIER.set(ptr::replace(&raw mut sys::zend_post_startup_cb, Some(post_startup))) };
        sys::SUCCESS
    }
    unsafe extern "C" fn post_startup() -> sys::zend_result {
        STEPS.get().inspect(|steps| (steps.prepare)());
        // SAFETY: it is called as the engine would have.
        if EARLIER.get().is_some_and(|earlier| unsafe { earlier() } != sys::SUCCESS) {
            return sys::FAILURE;
        }
        let is_ready = STEPS.get().is_some_and(|steps| (steps.ready)());
        local::publish();
        if is_ready { sys::SUCCESS } else { sys::FAILURE }
    }
    unsafe extern "C" fn activate() {
        STEPS.get().inspect(|steps| (steps.activate)());
    }
    STEPS.set(Some(steps));
    // SAFETY: zeros are an extension without hooks. The engine copies the entry, and has no library to close.
    unsafe {
        let mut extension = sys::zend_extension {
            name: name.as_ptr().cast_mut(),
            version: version.as_ptr().cast_mut(),
            author: c"the Hearth project".as_ptr().cast_mut(),
            copyright: c"MIT OR Apache-2.0".as_ptr().cast_mut(),
            startup: Some(startup),
            shutdown: Some(join_post_shutdown),
            activate: Some(activate),
            ..std::mem::zeroed()
        };
        sys::zend_register_extension(&mut extension, ptr::null_mut());
    }
}

static AFTER_SHUTDOWN: Hook = LocalCell::new(None);

/// Runs `hook` when the engine has shut down, and no longer reads anything that the caches gave it.
pub fn after_shutdown(hook: fn()) {
    AFTER_SHUTDOWN.set(Some(hook));
}

/// Joins the chain only once every module has shut down: the stock OPcache joins it then, and calls nobody before it.
unsafe extern "C" fn join_post_shutdown(_: *mut sys::zend_extension) {
    static EARLIER: LocalCell<Option<unsafe extern "C" fn()>> = LocalCell::new(None);

    unsafe extern "C" fn run() {
        // SAFETY: it is called as the engine would have.
        EARLIER.get().inspect(|earlier| unsafe { earlier() });
        AFTER_SHUTDOWN.replace(None).inspect(|hook| hook());
        local::publish();
    }
    // SAFETY: the engine calls this chain once, and the library is never unloaded.
    unsafe { EARLIER.set(ptr::replace(&raw mut sys::zend_post_shutdown_cb, Some(run))) };
}

/// A table of `phpinfo()` that is being printed. The engine escapes its text.
pub struct InfoTable(());

impl InfoTable {
    pub fn row(&self, name: &str, value: impl std::fmt::Display) {
        let value = super::bailout::holding(value.to_string(), |text| OwnedStr::new(text.as_bytes()));
        OwnedStr::new(name.as_bytes()).spend(|name| {
            // SAFETY: two columns, and two C strings.
            value.spend(|value| unsafe {
                sys::php_info_print_table_row(2, name.bytes_with_nul().as_ptr(), value.bytes_with_nul().as_ptr());
            });
        });
    }
}

/// Prints a module's table and its settings.
///
/// # Safety
/// `module` must be the one that the engine passed to the running info function.
pub unsafe fn print_info(module: *mut sys::zend_module_entry, describe: fn(&InfoTable)) {
    // SAFETY: the caller's promise.
    unsafe {
        sys::php_info_print_table_start();
        describe(&InfoTable(()));
        sys::php_info_print_table_end();
        sys::display_ini_entries(module);
    }
}
