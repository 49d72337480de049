//! Every setting, declared once in [`table`], and read as people type them.
//!
//! A setting takes effect or the log says why it cannot, and `ini_get()` reports what is in force.

mod changes;
mod idle;
mod notes;
mod parse;
mod setting;
mod table;
mod twins;

pub use changes::catch_up;
pub use notes::add_for_server as note_for_server;
pub use parse::Kind;
pub use setting::Setting;
pub use table::*;

use crate::zend::{ZStr, error, ini, request};
use setting::Scope;

/// For when every module has started, and neither cache has. With `has_script_settings`, `opcache.*` are Hearth's.
pub fn start(has_script_settings: bool) {
    changes::HAS_SCRIPT_SETTINGS.set(has_script_settings);
    warn_of_misspelt_names();
    notes::start();
    twins::settle_sizes(has_script_settings);
    if has_script_settings {
        twins::settle();
    }
    // A command that names a segment means to use it.
    if !ENABLE_CLI.is_set() && SEGMENT.is_on() {
        ENABLE_CLI.put_in_force(1);
    }
    if !request::is_command() {
        ini::hear_directories(ours().filter(|setting| setting.scope != Scope::Anywhere).map(|setting| setting.name));
    }
}

/// For when the caches have started, or have not.
pub fn finish(has_user_cache: bool, has_script_cache: bool) {
    for setting in ours().filter(|setting| setting.is_set()) {
        setting.note_if_idle(&setting.text());
    }
    if has_user_cache {
        twins::explain_user_cache();
    }
    if has_script_cache {
        twins::explain_script_cache();
    }
    changes::seal();
    notes::flush();
}

fn ours() -> impl Iterator<Item = &'static Setting> {
    all().filter(|setting| changes::HAS_SCRIPT_SETTINGS.get() || !setting.name().starts_with("opcache."))
}

/// PHP passes over a name that it does not know, so a typing mistake would go unnoticed.
fn warn_of_misspelt_names() {
    let ours: Vec<_> = all().map(Setting::name).collect();
    for name in ini::configured_names().map(ZStr::bytes) {
        let shown = name.escape_ascii();
        let is_of = |family: &[u8]| name.get(..family.len()).is_some_and(|start| start.eq_ignore_ascii_case(family));
        match ours.iter().find(|ours| ours.as_bytes().eq_ignore_ascii_case(name)) {
            Some(ours) if ours.as_bytes() != name => {
                error::warn_at_startup(format_args!("{shown} has no effect. Write it as {ours}"))
            }
            None if is_of(b"hearth.") => error::warn_at_startup(format_args!("there is no setting {shown}")),
            // APCu and OPcache pass over these in silence, so a command's output must not change.
            None if (is_of(b"apc.") || (is_of(b"opcache.") && changes::HAS_SCRIPT_SETTINGS.get()))
                && !ini::registered_names().any(|registered| registered.bytes() == name) =>
            {
                notes::add_for_server(format!("there is no setting {shown}"))
            }
            _ => {}
        }
    }
}
