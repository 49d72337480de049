//! The engine's table of settings.

use super::call::Handler;
use super::module::{self, Module};
use super::{Call, Local, LocalCell, Outcome, OwnedStr, ZStr, Zval, bailout, string, sys};
use hearth_core::compact::Key;
use std::ffi::{CStr, c_int, c_void};
use std::ptr;

pub const SYSTEM: u8 = sys::ZEND_INI_SYSTEM as u8;
pub const ANYWHERE: u8 = sys::ZEND_INI_ALL as u8;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Stage {
    /// From php.ini or a default.
    Startup,
    /// From PHP-FPM, for the rest of the worker's life.
    Pool,
    /// From Apache's `php_admin_value`, or a `[PATH=]` section, for one request.
    Server,
    /// From `.user.ini`, `.htaccess` or Apache's `php_value`, for one request.
    Directory,
    /// From `ini_set()`, for the rest of the request.
    Script,
    /// From `ini_restore()` or `ini_set()`: back to the very value from before the request.
    Restore,
    /// The same, because the request has ended.
    End,
}

pub trait Entry: Sync + 'static {
    fn name(&self) -> &'static CStr;
    fn default(&self) -> Option<&'static CStr>;
    fn access(&self) -> u8;
    /// Shown by `phpinfo()` as On or Off.
    fn is_switch(&self) -> bool;
    /// One that is not is read from php.ini all the same.
    fn is_listed(&self) -> bool;
    /// `false` refuses the value. At start-up the default is offered next.
    fn update(&self, value: Option<&ZStr>, stage: Stage) -> bool;
}

/// Set while a text is changed and the setting is not.
static IS_SHOWING: LocalCell<bool> = LocalCell::new(false);

fn stage_of(entry: &sys::zend_ini_entry, value: *mut sys::zend_string, stage: c_int) -> Stage {
    // The engine marks an entry before it changes it for a request. PHP-FPM goes round the engine.
    let is_for_request = !sys::is(entry.modified, 0);
    match stage as u32 {
        sys::ZEND_INI_STAGE_STARTUP => Stage::Startup,
        sys::ZEND_INI_STAGE_DEACTIVATE | sys::ZEND_INI_STAGE_SHUTDOWN => Stage::End,
        sys::ZEND_INI_STAGE_ACTIVATE if !is_for_request => Stage::Pool,
        // It also locks one that an administrator's line changes, which Apache's `php_value` is not.
        sys::ZEND_INI_STAGE_ACTIVATE if entry.modifiable == SYSTEM => Stage::Server,
        sys::ZEND_INI_STAGE_ACTIVATE | sys::ZEND_INI_STAGE_HTACCESS => Stage::Directory,
        _ if value == entry.orig_value => Stage::Restore,
        _ => Stage::Script,
    }
}

unsafe extern "C" fn on_modify<E: Entry>(
    theirs: *mut sys::zend_ini_entry,
    value: *mut sys::zend_string,
    entry: *mut c_void,
    _: *mut c_void,
    _: *mut c_void,
    stage: c_int,
) -> c_int {
    // The engine goes over start-up's values again for each new thread, which has inherited what came of them.
    let is_known = IS_SHOWING.get() || (stage as u32 == sys::ZEND_INI_STAGE_STARTUP && module::is_late());
    // SAFETY: the engine passes its entry, and the `&'static E` that this callback was registered with.
    let accepted = is_known
        || unsafe { (*entry.cast::<E>()).update(ZStr::from_nullable(value), stage_of(&*theirs, value, stage)) };
    if accepted { sys::SUCCESS } else { sys::FAILURE }
}

fn find(table: *mut sys::HashTable, name: &CStr) -> *mut sys::zval {
    // SAFETY: both tables exist from before any module starts.
    unsafe { sys::zend_hash_str_find(table, name.as_ptr(), name.count_bytes()) }
}

fn registered(name: &CStr) -> Option<*mut sys::zend_ini_entry> {
    // SAFETY: the table's values are pointers to entries.
    unsafe { find(sys::eg!(ini_directives), name).as_ref().map(|value| value.value.ptr.cast()) }
}

pub fn is_registered(name: &CStr) -> bool {
    registered(name).is_some()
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
    let (listed, unlisted): (Vec<_>, Vec<_>) = entries.partition(|entry| entry.is_listed());
    unlisted.into_iter().for_each(take_over);
    let table: Vec<_> = listed.into_iter().map(define).chain([end]).collect();
    // SAFETY: a module is starting. The engine copies the table, and `on_modify` matches its argument.
    unsafe { sys::zend_register_ini_entries(table.as_ptr(), module.number) };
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

/// Changes what `ini_get()` gives for a setting, without telling its owner.
pub fn show_for_good(name: &CStr, text: &[u8]) {
    let Some(entry) = registered(name) else { return };
    // SAFETY: the string is written into room of its size, which the engine frees with the entry. The old value is
    // left, as PHP-FPM leaves it.
    unsafe {
        let place = sys::__zend_malloc(string::size_for(text.len())).cast();
        let type_info = sys::IS_STRING | sys::GC_NOT_COLLECTABLE | sys::IS_STR_PERSISTENT;
        let value = string::write(place, text, 0, type_info);
        (*value).gc.refcount = 1;
        (*entry).value = value;
        if !sys::is((*entry).modified, 0) {
            (*entry).orig_value = value;
        }
    }
}

/// The same, until the request ends. The setting must have been registered or taken over here.
pub fn show_for_request(name: &CStr, text: &[u8]) {
    let Some(entry) = registered(name) else { return };
    OwnedStr::new(text).spend(|text| {
        let (mode, stage) = (sys::ZEND_INI_USER as c_int, sys::ZEND_INI_STAGE_RUNTIME as c_int);
        IS_SHOWING.set(true);
        // SAFETY: a request is running, and the engine takes its own reference to the text.
        let shown =
            bailout::catch(|| unsafe { sys::zend_alter_ini_entry_ex((*entry).name, text.raw(), mode, stage, true) });
        IS_SHOWING.set(false);
        shown.unwrap_or_else(|bailout| bailout.resume());
    });
}

/// For start-up: lets these settings hear of lines in `.user.ini` and `.htaccess`, which the engine would drop without
/// a word. They must refuse those themselves. `ini_get_all()` goes on saying that only the system can set them.
pub fn hear_directories(names: impl Iterator<Item = &'static CStr>) {
    const DIRECTORY: u8 = sys::ZEND_INI_PERDIR as u8;
    // By name, since each thread has entries of its own.
    static WIDENED: Local<Vec<&CStr>> = Local::inherited(Vec::new(), Vec::clone);
    static GET_ALL: LocalCell<Option<Handler>> = LocalCell::new(None);

    fn set_access(access: u8) {
        // SAFETY: the entry is this worker's.
        let set = |entry: *mut sys::zend_ini_entry| unsafe { (*entry).modifiable = access };
        WIDENED.with(|names| names.iter().copied().filter_map(registered).for_each(set));
    }
    fn get_all(call: &Call) -> Outcome {
        set_access(SYSTEM);
        let all = GET_ALL.get().map_or(Zval::FALSE, |original| call.forward(original));
        set_access(SYSTEM | DIRECTORY);
        Ok(all)
    }
    WIDENED.with(|widened| *widened = names.collect());
    set_access(SYSTEM | DIRECTORY);
    GET_ALL.set(module::replace_handler("ini_get_all", crate::handler!(get_all)));
}

type Listener = fn(&[u8]);

/// For start-up: tells `listener` each value that PHP-FPM gives one setting of the engine's, which has no handler.
pub fn watch_pools(name: &CStr, listener: Listener) {
    static LISTENER: LocalCell<Option<Listener>> = LocalCell::new(None);

    unsafe extern "C" fn tell(
        entry: *mut sys::zend_ini_entry,
        value: *mut sys::zend_string,
        _: *mut c_void,
        _: *mut c_void,
        _: *mut c_void,
        stage: c_int,
    ) -> c_int {
        // SAFETY: the engine passes its entry, and null or a string.
        let (stage, value) = unsafe { (stage_of(&*entry, value, stage), ZStr::from_nullable(value)) };
        if let (Stage::Pool, Some(value), Some(listener)) = (stage, value, LISTENER.get()) {
            listener(value.bytes());
        }
        sys::SUCCESS
    }
    LISTENER.set(Some(listener));
    // SAFETY: during start-up nothing else uses the entry.
    registered(name).inspect(|&entry| _ = unsafe { (*entry).on_modify.get_or_insert(tell) });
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
    unsafe { names_in(sys::eg!(ini_directives)) }
}

/// # Safety
/// The table must stay as it is while its names are in use.
unsafe fn names_in(table: *const sys::HashTable) -> impl Iterator<Item = &'static ZStr> {
    // SAFETY: the caller's promise.
    let table = unsafe { super::ZArray::from_raw(table) };
    table.iter().filter_map(|(name, _)| if let Key::String(name) = name { Some(name) } else { None })
}
