//! `hearth_dump()` and `hearth_load()`.

use crate::user_cache;
use crate::zend::script::environment;
use crate::zend::{Call, Outcome, OwnedStr, ZStr, Zval, bailout, error};
use std::error::Error;
use std::os::unix::ffi::OsStrExt;
use std::{ffi::OsStr, path::Path};

pub fn dump(call: &Call) -> Outcome {
    Ok(with_file(call, "write", user_cache::dump)?.map_or(Zval::FALSE, Zval::from))
}

pub fn load(call: &Call) -> Outcome {
    let Some((stored, refused)) = with_file(call, "load", user_cache::load)? else { return Ok(Zval::FALSE) };
    if refused > 0 {
        error::warn(format_args!("{refused} entries found no room in the cache. Raise apc.shm_size"));
    }
    Ok(stored.into())
}

/// `None` after a warning that says why.
fn with_file<T>(call: &Call, verb: &str, act: fn(&Path) -> Result<T, Box<dyn Error>>) -> Outcome<Option<T>> {
    let name = call.string(0)?;
    if name.bytes().is_empty() || name.bytes().contains(&0) {
        return Err(error::bad_argument(0, "must be a path, without any null bytes"));
    }
    let result = match () {
        _ if !user_cache::is_enabled() => Err("the user cache is disabled".into()),
        _ if !is_allowed(name) => Err("open_basedir restriction in effect".into()),
        _ => std::path::absolute(OsStr::from_bytes(name.bytes())).map_err(Box::from).and_then(|path| act(&path)),
    };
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
