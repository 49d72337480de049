//! What `disable_functions`, `disable_classes` or `opcache.restrict_api` forbids is forbidden under every name.
//!
//! The guard goes one way, from APCu's and OPcache's names to the others. So whatever works on those two still does.

use crate::script_cache::{self, Role};
use crate::settings::RESTRICT_API;
use crate::zend::{Outcome, Zval, error, ini, module, request};

/// Functions that go when one of APCu's does, since they could stand in for it.
const STAND_INS: &[(&str, &[&str])] = &[
    ("apcu_store", &["apc_store", "apc_define_constants", "hearth_load", "hearth_touch"]),
    ("apcu_add", &["apc_add"]),
    ("apcu_fetch", &["apc_fetch", "apc_load_constants", "hearth_inspect", "hearth_dump"]),
    ("apcu_exists", &["apc_exists"]),
    ("apcu_delete", &["apc_delete", "hearth_follower"]),
    ("apcu_inc", &["apc_inc"]),
    ("apcu_dec", &["apc_dec"]),
    ("apcu_cas", &["apc_cas"]),
    ("apcu_cache_info", &["hearth_entries", "hearth_prefixes", "hearth_dump"]),
    ("apcu_sma_info", &["apc_sma_info", "hearth_memory_map"]),
];

/// For start-up, once php.ini's functions have been disabled.
pub fn start() {
    disable_stand_ins();
    // PHP-FPM changes the setting just before it disables a pool's functions.
    ini::watch_pools(c"disable_functions", |names| {
        module::disable_functions(names);
        disable_stand_ins();
    });
}

fn disable_stand_ins() {
    for (_, stand_ins) in STAND_INS.iter().filter(|(function, _)| !allows(function)) {
        module::disable_functions(stand_ins.join(",").as_bytes());
    }
}

/// Whether one of APCu's functions is enabled.
pub fn allows(function: &str) -> bool {
    module::has_function(function)
}

/// Whether the request may do what one of OPcache's functions does. With no script cache there is nothing to guard.
pub fn allows_scripts(function: &str) -> bool {
    script_cache::role() == Role::Off || (allows(function) && is_unrestricted())
}

fn is_unrestricted() -> bool {
    RESTRICT_API.with_text(|prefix| request::with_script_path(|path| path.starts_with(prefix)))
}

/// Runs `body` if `opcache.restrict_api` allows the request's script to.
pub fn restricted(body: impl FnOnce() -> Outcome) -> Outcome {
    if is_unrestricted() {
        return body();
    }
    error::warn_plainly("Zend OPcache API is restricted by \"restrict_api\" configuration directive");
    Ok(Zval::FALSE)
}

/// Runs `body`, which does what one of APCu's functions does, if that is enabled.
pub fn like(function: &str, body: impl FnOnce() -> Outcome) -> Outcome {
    if allows(function) {
        return body();
    }
    error::warn(format_args!("Not allowed, because {function}() is in disable_functions"));
    Ok(Zval::FALSE)
}

/// The same, for one of OPcache's.
pub fn like_opcache(function: &str, body: impl FnOnce() -> Outcome) -> Outcome {
    if script_cache::role() == Role::Off { body() } else { like(function, || restricted(body)) }
}
