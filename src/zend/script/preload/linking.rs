//! Linking the classes that the preload script has compiled and not declared, as far as they can be.
//!
//! The warnings are worded as OPcache's, since people search their logs for them.

use crate::zend::script::unit::is_waiting;
use crate::zend::{Local, LocalCell, OwnedStr, ZArray, ZStr, bailout, elements, sys};
use hearth_core::compact::Key;
use std::ffi::c_int;
use std::ptr;

type Class = *mut sys::zend_class_entry;
type ErrorCallback = Option<unsafe extern "C" fn(c_int, *mut sys::zend_string, u32, *mut sys::zend_string)>;

/// Why a class stays unlinked, and where.
struct Obstacle {
    file: *mut sys::zend_string,
    line: u32,
    message: Vec<u8>,
}

static REPORT: LocalCell<ErrorCallback> = LocalCell::new(None);
static FATAL: Local<Option<(usize, u32, Vec<u8>)>> = Local::new(None);

/// No PHP code runs from here on. The process must end with the request, since failed attempts leak.
pub fn link_waiting_classes() {
    // SAFETY: a request is running. Linking changes the values and keys of the table, and moves no bucket.
    unsafe {
        sys::eg!(user_error_handler).u1.type_info = sys::IS_UNDEF;
        sys::zend_autoload = None;
        let table = ZArray::from_raw(sys::cg!(class_table));
        let is_to_be_linked = |&position: &u32| {
            table.at(position).is_some_and(|(_, class)| {
                let flags = (*(*class.raw()).value.ce).ce_flags;
                // The engine links a copy of an immutable class, so that a failure leaves it as it was.
                flags & (sys::ZEND_ACC_LINKED | sys::ZEND_ACC_IMMUTABLE) == sys::ZEND_ACC_IMMUTABLE
                    && flags & (sys::ZEND_ACC_TOP_LEVEL | sys::ZEND_ACC_ANON_CLASS) != 0
            })
        };
        let mut waiting: Vec<_> =
            (sys::eg!(persistent_classes_count)..table.positions()).filter(is_to_be_linked).collect();
        let obstacles = loop {
            let (before, mut obstacles) = (waiting.len(), Vec::new());
            waiting.retain(|&position| link(table, position).map_err(|obstacle| obstacles.push(obstacle)).is_err());
            if waiting.len() == before {
                break obstacles;
            }
        };
        for Obstacle { file, line, message } in obstacles {
            sys::zend_error_zstr_at(sys::E_WARNING as c_int, file, line, OwnedStr::new(&message).into_raw());
        }
    }
}

/// An anonymous class's name has its place after a NUL.
unsafe fn shown<'n>(name: *mut sys::zend_string) -> &'n [u8] {
    // SAFETY: the callers pass a shared string.
    unsafe { ZStr::from_raw(name) }.bytes().split(|&byte| byte == 0).next().unwrap_or_default()
}

/// The first class that it names and that is not there.
unsafe fn unknown_relative(class: &sys::zend_class_entry) -> Option<Vec<u8>> {
    // SAFETY: a class that is not linked has the names of its relatives, that many.
    unsafe {
        let parent = Some(class.__bindgen_anon_1.parent_name).filter(|name| !name.is_null());
        let interfaces = elements(class.__bindgen_anon_3.interface_names, class.num_interfaces as usize);
        let traits = elements(class.trait_names, class.num_traits as usize);
        (parent.into_iter().map(|name| ("parent", name)))
            .chain(interfaces.iter().map(|names| ("interface", names.name)))
            .chain(traits.iter().map(|names| ("trait", names.name)))
            .find(|&(_, name)| sys::zend_hash_find_ptr_lc(sys::cg!(class_table), name).is_null())
            .map(|(kind, name)| [format!("Unknown {kind} ").as_bytes(), shown(name)].concat())
    }
}

/// # Safety
/// The class at that position must be immutable and not linked.
unsafe fn link(table: &ZArray, position: u32) -> Result<(), Obstacle> {
    let Some((Key::String(key), value)) = table.at(position) else { return Ok(()) };
    // SAFETY: the caller's promise. A bucket starts with its value, and its keys are shared or leaked.
    unsafe {
        let (bucket, class): (*mut sys::Bucket, Class) = (value.raw().cast(), (*value.raw()).value.ce);
        let (file, line, name) = ((*class).info.user.filename, (*class).info.user.line_start, shown((*class).name));
        let unlinked = |file, line, cause: &[u8]| {
            Err(Obstacle { file, line, message: [b"Can't preload unlinked class ", name, b": ", cause].concat() })
        };
        let own_key = match is_waiting(key) {
            true => OwnedStr::new(&ZStr::from_raw((*class).name).bytes().to_ascii_lowercase()).into_raw(),
            false => key.raw(),
        };
        if is_waiting(key) && !sys::zend_hash_find(table.raw(), own_key).is_null() {
            return Err(Obstacle { file, line, message: [b"Can't preload already declared class ", name].concat() });
        } else if let Some(cause) = unknown_relative(&*class) {
            return unlinked(file, line, &cause);
        }

        sys::zend_hash_set_bucket_key(table.raw(), bucket, own_key);
        (sys::cg!(in_compilation), sys::cg!(compiled_filename), sys::cg!(zend_lineno)) = (true, file, line as _);
        REPORT.set(ptr::replace(&raw mut sys::zend_error_cb, Some(catch_fatal)));
        let linked = bailout::catch(|| sys::zend_do_link_class(class, ptr::null_mut(), own_key));
        sys::zend_error_cb = REPORT.get();
        (sys::cg!(in_compilation), sys::cg!(compiled_filename)) = (false, ptr::null_mut());
        if linked.is_ok_and(|linked| !linked.is_null()) {
            return Ok(());
        }
        sys::zend_hash_set_bucket_key(table.raw(), bucket, key.raw());
        (*bucket).val.value.ce = class;
        (sys::cg!(current_linking_class), sys::eg!(record_errors)) = (ptr::null_mut(), false);
        sys::zend_free_recorded_errors();
        sys::zend_clear_exception();
        match FATAL.with(Option::take).flatten() {
            Some((file, line, cause)) => unlinked(ptr::with_exposed_provenance_mut(file), line, &cause),
            None => unlinked(file, line, b"It cannot be linked"),
        }
    }
}

unsafe extern "C" fn catch_fatal(kind: c_int, file: *mut sys::zend_string, line: u32, message: *mut sys::zend_string) {
    // SAFETY: the engine passes live strings, and a file's name lasts for the request. `link` catches the bailout.
    unsafe {
        if kind as u32 & sys::E_FATAL_ERRORS == 0 {
            return REPORT.get().into_iter().for_each(|report| report(kind, file, line, message));
        }
        FATAL.with(|fatal| *fatal = Some((file.expose_provenance(), line, ZStr::from_raw(message).bytes().to_vec())));
        sys::_zend_bailout(c"hearth".as_ptr(), 0)
    }
}
