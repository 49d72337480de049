//! The script cache's log: `opcache.error_log`, or standard error.

use crate::settings::{ERROR_LOG, LOG_VERBOSITY_LEVEL};
use crate::zend::{date, directory};
use hearth_core::clock::unix_now;
use std::{fmt::Display, fs::File, io::Write};

/// The values of `opcache.log_verbosity_level`.
#[derive(Clone, Copy, Debug)]
pub enum Level {
    Error = 1,
    Warning,
    Info,
}

pub fn log_error(message: impl Display) {
    write(Level::Error, message);
}

/// Paths in `message` must have been escaped.
#[cold]
pub fn write(level: Level, message: impl Display) {
    if LOG_VERBOSITY_LEVEL.number() < level as i64 {
        return;
    }
    let line = format!("{} ({}): {level:?} Hearth: {message}\n", date::asctime(unix_now()), std::process::id());
    let path = Some(ERROR_LOG.text()).filter(|path| !path.is_empty() && path != b"stderr");
    let file = path.and_then(|path| File::options().append(true).create(true).open(directory::absolute(&path)).ok());
    if file.is_none_or(|mut file| file.write_all(line.as_bytes()).is_err()) {
        _ = std::io::stderr().write_all(line.as_bytes());
    }
}
