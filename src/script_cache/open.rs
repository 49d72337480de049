//! Making the engine open what a name leads to by the request's [links](super::links), and work in that release.

use super::links::{self, Destination};
use crate::handler;
use crate::zend::call::Handler;
use crate::zend::script::{FileHandle, environment, original};
use crate::zend::{Call, Local, LocalCell, Outcome, OwnedStr, ZStr, Zval, directory, module};

/// The folder of the entry script as the server named it, until the request's first file has been compiled.
static HOME: Local<Vec<u8>> = Local::new(Vec::new());

/// Reports nothing but the stream's own warning.
pub fn open(handle: &mut FileHandle) -> bool {
    let substitute = handle.name().and_then(|name| match name.bytes().strip_prefix(b"phar://") {
        Some(inside @ [b'/', ..]) => links::with_destination(inside, archive_for_request)?,
        _ => links::with_destination(name.bytes(), |to| file_for_request(name, to))?,
    });
    let Some((substitute, is_stale)) = substitute else { return handle.open_plainly() };
    let written = handle.rename(substitute);
    let is_open = handle.open_plainly();
    // Phar's hook opens the file again by its name.
    let unused = if is_stale && is_open { written } else { written.and_then(|written| handle.rename(written)) };
    unused.into_iter().for_each(OwnedStr::release);
    is_open
}

/// The name to open instead, and whether the name as written leads elsewhere by now.
fn file_for_request(name: &ZStr, to: &Destination) -> Option<(OwnedStr, bool)> {
    let is_stale = !links::is_live(&to.route);
    let Some(file) = to.file() else { return is_stale.then(|| (OwnedStr::new(&to.tried), true)) };
    let path = OwnedStr::new(file);
    // A failure should name the file as it was written.
    let will_open = || path.c_str().is_some_and(environment::is_readable) && environment::open_basedir_allows(&path);
    let is_used = is_stale || (!to.route.is_empty() && will_open());
    if original::resolve(if is_used { &path } else { name }).is_some_and(|real| real.spend(|real| real.bytes() != file))
    {
        environment::clear_realpath_cache();
    }
    if is_used {
        return Some((path, is_stale));
    }
    path.release();
    None
}

fn archive_for_request(to: &Destination) -> Option<(OwnedStr, bool)> {
    let archive = to.path.as_deref().filter(|_| !links::is_live(&to.route))?;
    Some((OwnedStr::concat(&[b"phar://", archive, &to.rest]), true))
}

pub fn note_entry_script(handle: &FileHandle) {
    let Some(name) = handle.name() else { return };
    if handle.is_open() {
        // A command opens its script before the request begins. This reads the links on the way.
        links::with_destination(name.bytes(), |_| {});
    }
    if environment::enters_the_script_folder() {
        HOME.with(|home| folder_of(name).clone_into(home));
    }
}

fn folder_of(name: &ZStr) -> &[u8] {
    &name.bytes()[..memchr::memrchr(b'/', name.bytes()).unwrap_or(0)]
}

/// The server has entered the entry script's folder by its name, which may lead to another release by now. No link
/// is on the way to the folder of a `real_path`.
#[inline(never)]
pub fn enter_home(real_path: Option<&ZStr>) {
    let may_have_link = |home: &[u8]| {
        home.starts_with(b"/") && links::has_links() && real_path.is_none_or(|path| folder_of(path) != home)
    };
    if let Some(home) = HOME.with(|home| may_have_link(home).then(|| std::mem::take(home))).flatten() {
        crate::zend::bailout::holding(home, |home| links::with_destination(home, enter));
    }
}

pub fn forget_home() {
    HOME.with(Vec::clear);
}

fn enter(to: &Destination) {
    if let Some(folder) = to.file().filter(|_| !to.route.is_empty()) {
        directory::enter(folder);
    }
}

/// Makes `chdir()` keep to the request's links, and those follow what the request itself does to one, as plain PHP would.
pub fn wrap_file_functions(is_active: fn() -> bool) {
    static ORIGINALS: [LocalCell<Option<Handler>>; 4] = [const { LocalCell::new(None) }; 4];
    static IS_ACTIVE: LocalCell<fn() -> bool> = LocalCell::new(|| false);

    fn forward(call: &Call, function: usize) -> Zval {
        ORIGINALS[function].get().map_or(Zval::FALSE, |original| call.forward(original))
    }
    fn change(call: &Call, function: usize) -> Outcome {
        let result = forward(call, function);
        (0..2).filter_map(|index| call.optional(index)?.as_str()).for_each(|name| links::forget_named(name.bytes()));
        Ok(result)
    }
    fn change_directory(call: &Call) -> Outcome {
        let name = call.value(0).as_str().filter(|_| IS_ACTIVE.get()());
        let absolute = name.and_then(|name| match name.bytes() {
            [b'/', ..] => Some(name.share()),
            relative => directory::with_current(|directory| OwnedStr::concat(&[directory, b"/", relative])),
        });
        let result = forward(call, 3);
        if let Some(absolute) = absolute {
            absolute.spend(|name| {
                (result.kind() == Zval::from(true).kind()).then(|| links::with_destination(name.bytes(), enter))
            });
        }
        Ok(result)
    }
    IS_ACTIVE.set(is_active);
    ORIGINALS[0].set(module::replace_handler("rename", handler!(|call| change(call, 0))));
    ORIGINALS[1].set(module::replace_handler("unlink", handler!(|call| change(call, 1))));
    ORIGINALS[2].set(module::replace_handler("symlink", handler!(|call| change(call, 2))));
    ORIGINALS[3].set(module::replace_handler("chdir", handler!(change_directory)));
}
