//! `apc.preload_path`: each `NAME.data` in a directory holds the serialized value of the key `NAME`.

use super::{fetch, state, store};
use crate::zend::{OwnedStr, error, serialize};
use hearth_core::cache::{Form, Mode, Value};
use std::{ffi::OsStr, fs, os::unix::ffi::OsStrExt, path::Path};

pub fn load(directory: &[u8]) {
    if directory.is_empty() {
        return;
    }
    let mut files: Vec<_> = match fs::read_dir(OsStr::from_bytes(directory)) {
        Ok(listing) => listing.flatten().map(|file| file.path()).collect(),
        Err(cause) => {
            let directory = directory.escape_ascii();
            return error::warn_at_startup(format_args!(
                "apc.preload_path \"{directory}\" cannot be read: {cause}. Nothing is preloaded"
            ));
        }
    };
    files.sort();
    for file in files.iter().filter(|file| file.extension().is_some_and(|extension| extension == "data")) {
        if !load_file(file) {
            // To the log only: APCu skips such a file, and pages must not change.
            error::log_at_startup(format_args!(
                "apc.preload_path: skipped {file:?}, which cannot be read, unserialized or stored"
            ));
        }
    }
}

fn load_file(file: &Path) -> bool {
    let (Some(key), Ok(text)) = (file.file_stem().map(OsStr::as_bytes), fs::read(file)) else { return false };
    // In a named segment it may have been loaded long ago, and changed since.
    if fetch::metadata(key, false).is_some() {
        return true;
    }
    let text = text.trim_ascii_end();
    // Objects cannot be made before the first request, so text that may have one is stored unread.
    if text.windows(3).any(|token| matches!(token, [b'O' | b'C' | b'E', b':', b'0'..=b'9'])) {
        let value = Value::bytes(Form::Serialized, text, &[]);
        return state::with_worker(|worker, now| worker.store(key, value, 0, Mode::Store, now).is_ok()) == Some(true);
    }
    let value = error::silenced(|| OwnedStr::new(text).spend(serialize::unserialize));
    value.is_some_and(|value| value.spend(|value| store::store(key, value, 0, Mode::Store)))
}
