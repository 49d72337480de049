//! `hearth.segment`: attaching to the named file, and saying why if that cannot be done.

use crate::settings::*;
use crate::values;
use crate::zend::error;
use hearth_core::cache::named::{self, Access, Name, Resizing};
use hearth_core::cache::{Cache, Config};
use std::os::unix::fs::MetadataExt;
use std::{ffi::OsStr, os::unix::ffi::OsStrExt, path::Path};

/// `None` if no segment is named, or if it cannot be used.
pub fn attach(config: &Config) -> Option<Cache> {
    let path = Some(SEGMENT.text()).filter(|path| !path.is_empty())?;
    let shown = path.escape_ascii();
    let attached = access().and_then(|access| {
        let name = Name {
            path: Path::new(OsStr::from_bytes(&path)),
            access,
            values: values::LAYOUT,
            sets_size: SHM_SIZE.is_set(),
            sets_workers: MAX_WORKERS.is_set(),
        };
        let attached = Cache::attach(config, &name).map_err(|refusal| refusal.to_string())?;
        note_other_access(name.path, access);
        Ok(attached)
    });
    let (cache, resizing) = attached
        .map_err(|cause| {
            error::warn_at_startup(format_args!(
                "hearth.segment \"{shown}\" cannot be used: {cause}. It is left as it is, and PHP runs on a private cache"
            ))
        })
        .ok()?;
    let warn = |what: &str| error::warn_at_startup(format_args!("hearth.segment \"{shown}\" {what}"));
    if !hearth_core::has_robust_mutexes() {
        warn(
            "is used without robust futexes, which this kernel or sandbox lacks. If this process is killed, only \
             processes in its own PID namespace can clean up after it",
        );
    }
    match resizing {
        Resizing::NotDone | Resizing::Done(0) => {}
        Resizing::Done(count) => warn(&format!("has shrunk to apc.shm_size, which evicted {count} entries")),
        Resizing::TooSmallForKept => {
            warn("keeps its size: apc.shm_size is too small for what hearth.keep_prefixes protects")
        }
        Resizing::Failed(cause) => warn(&format!("keeps its size, since one of apc.shm_size cannot be made: {cause}")),
    }
    Some(cache)
}

/// A file that exists already keeps its owner, group and mode.
fn note_other_access(path: &Path, access: Access) {
    let Ok(file) = std::fs::metadata(path) else { return };
    let found = [
        (&SEGMENT_OWNER, access.owner, file.uid()),
        (&SEGMENT_GROUP, access.group, file.gid()),
        (&SEGMENT_MODE, access.mode, file.mode() & 0o777),
    ];
    for (setting, ..) in found.into_iter().filter(|&(_, asked, actual)| asked.is_some_and(|asked| asked != actual)) {
        note_for_server(format!("{} differs from the file of hearth.segment. Use chown or chmod", setting.name()));
    }
}

fn access() -> Result<Access, String> {
    let read = |setting: &Setting, what: &str, parse: fn(&str) -> Option<u32>| {
        let text = setting.word();
        let complaint = || format!("{} must be {what}, not \"{}\"", setting.name(), text.escape_ascii());
        (!text.is_empty()).then(|| str::from_utf8(&text).ok().and_then(parse).ok_or_else(complaint)).transpose()
    };
    let mode = |text: &str| u32::from_str_radix(text, 8).ok().filter(|&mode| mode <= 0o777 && mode & 0o600 == 0o600);
    Ok(Access {
        owner: read(&SEGMENT_OWNER, "a user", named::user_id)?,
        group: read(&SEGMENT_GROUP, "a group", named::group_id)?,
        mode: read(&SEGMENT_MODE, "an octal mode that lets the owner read and write, such as 0660", mode)?,
    })
}
