//! `hearth_dump()` and `hearth_load()`.

use crate::settings::SEGMENT;
use crate::user_cache::{self, Extent, Listener};
use crate::zend::bailout::{self, Bailout};
use crate::zend::script::environment;
use crate::zend::{Call, Local, Outcome, OwnedStr, View, ZStr, Zval, call, directory, error, request};
use hearth_core::compact::Scalar;
use std::cell::Cell;
use std::error::Error;
use std::path::Path;

/// Borrowed throughout, since a thread maps one snapshot at a time and `$progress` could start on another.
static AT_WORK: Local<()> = Local::new(());

pub fn dump(call: &Call) -> Outcome {
    Ok(with_file(call, "write", user_cache::dump)?.map_or(Zval::FALSE, Zval::from))
}

pub fn load(call: &Call) -> Outcome {
    let Some(loaded) = with_file(call, "load", user_cache::load)? else { return Ok(Zval::FALSE) };
    if loaded.without_room > 0 {
        error::warn(format_args!("{} entries found no room in the cache. Raise apc.shm_size", loaded.without_room));
    }
    if loaded.without_name > 0 {
        error::warn(format_args!(
            "{} entries were left out, because neither the snapshot nor this segment knows the name of their \
             namespace. Use that namespace once, with a request or a command, and load the snapshot again",
            loaded.without_name
        ));
    }
    Ok(loaded.stored.into())
}

type Work<T> = fn(&Path, Extent, Listener) -> Result<T, Box<dyn Error>>;

/// `None` after a warning that says why.
fn with_file<T>(call: &Call, verb: &str, work: Work<T>) -> Outcome<Option<T>> {
    let name = call.string(0)?;
    if name.bytes().is_empty() || name.bytes().contains(&0) {
        return Err(error::bad_argument(0, "must be a path, without any null bytes"));
    }
    let extent = if call.bool(1, false)? { Extent::Everything } else { Extent::OwnNamespace };
    let progress = call
        .optional(2)
        .filter(|value| !matches!(value.view(), View::Scalar(Scalar::Null)))
        .map(|_| call.callable(2))
        .transpose()?;
    let fatal = Cell::new(None::<Bailout>);
    let listener = |percent: usize| {
        let tell = || progress.is_none_or(|progress| progress.call(&percent.into()).map(Zval::release).is_ok());
        bailout::catch(tell).map_err(|bailout| fatal.set(Some(bailout))) == Ok(true)
    };
    let run = |_: &mut ()| work(&std::path::absolute(directory::absolute(name.bytes()))?, extent, &listener);
    let result = match () {
        _ if !user_cache::is_enabled() => Err("the user cache is disabled".into()),
        _ if !is_allowed(name) => Err("open_basedir restriction in effect".into()),
        _ if extent == Extent::Everything && !may_cross_namespaces() => {
            Err("only a command that may open hearth.segment can reach every namespace".into())
        }
        _ => AT_WORK.with(run).unwrap_or_else(|| Err("another dump or load is under way".into())),
    };
    if let Some(bailout) = fatal.take() {
        drop(result);
        bailout.resume();
    }
    call::check_exception()?;
    let complain = |cause: &mut Box<dyn Error>| {
        error::warn(format_args!("Cannot {verb} the snapshot \"{}\": {cause}", name.bytes().escape_ascii()))
    };
    Ok(result.map_err(|cause| bailout::holding(cause, complain)).ok())
}

/// The file and its folder, since a dump replaces a symlink instead of following it.
fn is_allowed(name: &ZStr) -> bool {
    let folder = name.bytes().iter().rposition(|&byte| byte == b'/').map_or(&b"."[..], |end| &name.bytes()[..=end]);
    environment::open_basedir_allows(name) && OwnedStr::new(folder).spend(environment::open_basedir_allows)
}

/// Such a script could read and write the other namespaces in the file itself.
fn may_cross_namespaces() -> bool {
    let may_open = |path: &[u8]| !path.is_empty() && OwnedStr::new(path).spend(environment::open_basedir_allows);
    request::is_command() && SEGMENT.with_text(may_open)
}
