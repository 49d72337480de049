//! The engine's table of settings.

use super::{ZStr, module::Module, sys};
use hearth_core::compact::Key;
use std::ffi::{CStr, c_int, c_void};
use std::ptr;

pub const SYSTEM: u8 = sys::ZEND_INI_SYSTEM as u8;
pub const ANYWHERE: u8 = sys::ZEND_INI_ALL as u8;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Stage {
    /// From php.ini, a pool's configuration or a default.
    Startup,
    /// For the rest of a request.
    Request,
    /// Back to the value from before the request.
    Restore,
}

pub trait Entry: Sync + 'static {
    fn name(&self) -> &'static CStr;
    fn default(&self) -> Option<&'static CStr>;
    fn access(&self) -> u8;
    /// Shown by `phpinfo()` as On or Off.
    fn is_switch(&self) -> bool;
    /// `false` refuses the value. At start-up the default is offered next.
    fn update(&self, value: Option<&ZStr>, stage: Stage) -> bool;
}

unsafe extern "C" fn on_modify<E: Entry>(
    _: *mut sys::zend_ini_entry,
    value: *mut sys::zend_string,
    entry: *mut c_void,
    _: *mut c_void,
    _: *mut c_void,
    stage: c_int,
) -> c_int {
    let stage = match stage as u32 {
        sys::ZEND_INI_STAGE_STARTUP => Stage::Startup,
        sys::ZEND_INI_STAGE_DEACTIVATE | sys::ZEND_INI_STAGE_SHUTDOWN => Stage::Restore,
        _ => Stage::Request,
    };
    // SAFETY: the argument is the `&'static E` that this callback was registered with.
    let accepted = unsafe { (*entry.cast::<E>()).update(ZStr::from_nullable(value), stage) };
    if accepted { sys::SUCCESS } else { sys::FAILURE }
}

fn find(table: *mut sys::HashTable, name: &CStr) -> *mut sys::zval {
    // SAFETY: both tables exist from before any module starts.
    unsafe { sys::zend_hash_str_find(table, name.as_ptr(), name.count_bytes()) }
}

fn registered(name: &CStr) -> Option<*mut sys::zend_ini_entry> {
    // SAFETY: the table's values are pointers to entries.
    unsafe { find(sys::executor_globals.ini_directives, name).as_ref().map(|value| value.value.ptr.cast()) }
}

fn permanent(text: &[u8]) -> *mut sys::zend_string {
    // SAFETY: called during start-up only, when interned strings are permanent.
    unsafe { sys::zend_string_init_interned.expect("set at start-up")(text.as_ptr().cast(), text.len(), true) }
}

pub fn register<E: Entry>(module: Module, entries: impl Iterator<Item = &'static E>) {
    // SAFETY: zeros end the table.
    let end: sys::zend_ini_entry_def = unsafe { std::mem::zeroed() };
    let define = |entry: &'static E| sys::zend_ini_entry_def {
        name: entry.name().as_ptr(),
        name_length: entry.name().count_bytes() as u16,
        on_modify: Some(on_modify::<E>),
        mh_arg1: ptr::from_ref(entry).cast_mut().cast(),
        value: entry.default().map_or(ptr::null(), CStr::as_ptr),
        value_length: entry.default().map_or(0, CStr::count_bytes) as u32,
        displayer: entry.is_switch().then_some(sys::zend_ini_boolean_displayer_cb),
        modifiable: entry.access(),
        ..end
    };
    let table: Vec<_> = entries.map(define).chain([end]).collect();
    // SAFETY: a module is starting. The engine copies the table, and `on_modify` matches its argument.
    unsafe { sys::zend_register_ini_entries(table.as_ptr(), module.number) };
}

pub fn unregister(module: Module) {
    // SAFETY: the module is shutting down.
    unsafe { sys::zend_unregister_ini_entries(module.number) };
}

/// Makes a setting that another extension registered report to `entry`, with its configured value.
pub fn take_over<E: Entry>(entry: &'static E) {
    let default = entry.default().map_or(ptr::null_mut(), |text| permanent(text.to_bytes()));
    // SAFETY: during start-up nothing else uses the entry, and interned strings need no releasing.
    unsafe {
        let configured = configured(entry.name()).filter(|&value| entry.update(Some(value), Stage::Startup));
        if configured.is_none() {
            entry.update(ZStr::from_nullable(default), Stage::Startup);
        }
        // One that this version of the extension has dropped is still read from php.ini.
        let Some(theirs) = registered(entry.name()) else { return };
        (*theirs).value = configured.map_or(default, |value| permanent(value.bytes()));
        (*theirs).on_modify = Some(on_modify::<E>);
        (*theirs).mh_arg1 = ptr::from_ref(entry).cast_mut().cast();
    }
}

/// What php.ini or the command line says, whether or not such a setting is registered.
pub fn configured(name: &CStr) -> Option<&'static ZStr> {
    // SAFETY: the configuration lives as long as the engine, and `configure` leaks what it replaces.
    unsafe { find(sys::php_ini_get_configuration_hash(), name).cast::<super::Zval>().as_ref()?.as_str() }
}

/// Changes the configuration for extensions that have not read it yet. For start-up.
pub fn configure(name: &CStr, value: Option<&[u8]>) {
    // SAFETY: the configuration is a persistent table of strings. An old value is leaked, so `configured` stays valid.
    unsafe {
        let table = sys::php_ini_get_configuration_hash();
        let destructor = (*table).pDestructor.take();
        match value.map(|text| super::Zval::from_pointer(sys::IS_STRING, permanent(text))) {
            Some(mut value) => _ = sys::zend_hash_str_update(table, name.as_ptr(), name.count_bytes(), value.raw_mut()),
            None => _ = sys::zend_hash_str_del(table, name.as_ptr(), name.count_bytes()),
        }
        (*table).pDestructor = destructor;
    }
}

/// Lends the present value of any registered setting. Unset reads as empty.
pub fn with_value<T>(name: &CStr, body: impl FnOnce(&[u8]) -> T) -> T {
    // SAFETY: an entry's value is null or a string.
    match registered(name).and_then(|entry| unsafe { ZStr::from_nullable((*entry).value) }) {
        Some(value) => value.share().spend(|value| body(value.bytes())),
        None => body(b""),
    }
}

/// Every name that php.ini or the command line gives a value.
pub fn configured_names() -> impl Iterator<Item = &'static ZStr> {
    // SAFETY: the configuration lives as long as the engine, and does not change while the modules start.
    unsafe { names_in(sys::php_ini_get_configuration_hash()) }
}

/// The settings of every module.
pub fn registered_names() -> impl Iterator<Item = &'static ZStr> {
    // SAFETY: the table lives as long as the engine, and changes only while a module starts or stops.
    unsafe { names_in(sys::executor_globals.ini_directives) }
}

/// # Safety
/// The table must stay as it is while its names are in use.
unsafe fn names_in(table: *const sys::HashTable) -> impl Iterator<Item = &'static ZStr> {
    // SAFETY: the caller's promise.
    let table = unsafe { super::ZArray::from_raw(table) };
    table.iter().filter_map(|(name, _)| if let Key::String(name) = name { Some(name) } else { None })
}
