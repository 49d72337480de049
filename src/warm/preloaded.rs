//! A request never declares what is preloaded, so the rest of this folder hears of it here, as the request begins.

use super::builtins;
use crate::script_cache::preload::set::Set;
use crate::zend::{Local, ZStr, module};

/// The set's generation and address, and the keys of its functions that hide a built-in one in their namespace.
static HIDING: Local<((u64, usize), Vec<&'static ZStr>)> = Local::new(((0, 0), Vec::new()));

/// The set may have been prepared for the warm start even if this request has none.
pub fn hide_built_ins(generation: u64, set: &'static Set) {
    let hides = |key: &&ZStr| {
        let name = key.bytes().rsplit(|&byte| byte == b'\\').next().and_then(|name| str::from_utf8(name).ok());
        name.is_some_and(module::has_function)
    };
    HIDING.with(|(known, keys)| {
        let identity = (generation, std::ptr::from_ref(set).addr());
        if std::mem::replace(known, identity) != identity {
            *keys = set.declarations.functions().map(|(key, _)| key).filter(hides).collect();
        }
        keys.iter().for_each(|key| builtins::declared(key));
    });
}
