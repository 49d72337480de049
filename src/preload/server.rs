//! What start-up settles about preloading, for every process of the server.

use crate::script_cache::root;
use crate::settings::{PRELOAD, PRELOAD_USER};
use crate::zend::script::environment;
use crate::zend::script::preload::{bare, tables};
use crate::zend::{LocalCell, module, request};
use hearth_core::code::CodeSpace;
use hearth_core::{Account, Lifeline};

pub struct Server {
    pub space: &'static CodeSpace,
    /// php.ini's script, and whom it runs as if PHP was started by root.
    pub script: Vec<u8>,
    pub account: Option<Account>,
    /// That user or else PHP's own, and the root folder.
    pub user: u32,
    pub root: Option<(u64, u64)>,
    /// The built-in functions, if there is a script. A pool may disable some.
    pub functions: Vec<Vec<u8>>,
    /// A command has none, and needs no keeper.
    pub lifeline: Option<Lifeline>,
}

static SERVER: LocalCell<Option<&'static Server>> = LocalCell::new(None);

/// The user of `opcache.preload_user`, if this process can become another.
pub fn account() -> Result<Option<Account>, String> {
    let name = String::from_utf8_lossy(&PRELOAD_USER.word()).into_owned();
    let account = (environment::user() == 0 && !name.is_empty()).then(|| Account::named(&name)).transpose();
    account.map_err(|cause| format!("opcache.preload_user={} cannot be used: {cause}", name.escape_debug()))
}

pub fn start(space: &'static CodeSpace) -> Result<&'static Server, String> {
    let account = if PRELOAD.is_on() { account()? } else { None };
    // From PHP 8.3 on a command needs none: all its other code runs as root too.
    let needs_account = !request::is_command() || module::PHP_VERSION_ID < 80300;
    if PRELOAD.is_on() && environment::user() == 0 && account.is_none() && needs_account {
        return Err("opcache.preload needs opcache.preload_user when PHP starts as root".into());
    }
    bare::remember_hooks();
    let server = Box::leak(Box::new(Server {
        space,
        script: PRELOAD.text(),
        user: account.as_ref().map_or_else(environment::user, Account::id),
        account,
        root: root(),
        functions: if PRELOAD.is_on() { tables::function_names() } else { Vec::new() },
        lifeline: (!request::is_command()).then(Lifeline::new).and_then(Result::ok),
    }));
    SERVER.set(Some(server));
    Ok(server)
}

#[inline]
pub fn get() -> Option<&'static Server> {
    SERVER.get()
}

/// Returns what is to be dropped once the engine is gone. That lets the keepers go.
pub fn stop() -> Option<&'static Server> {
    SERVER.replace(None)
}
