//! What APC's functions do to cached scripts. It goes through the `opcache_*` functions, so it reaches whichever
//! extension is caching scripts, and meets their guards.

use crate::zend::call::call_function;
use crate::zend::{Outcome, View, ZStr, Zval};
use hearth_core::compact::Scalar;

/// Whether there is such a function, and it returns true.
pub fn succeeds<const N: usize>(function: &str, arguments: [Zval; N]) -> Outcome<bool> {
    let result = call_function(function, &arguments);
    arguments.into_iter().for_each(Zval::release);
    Ok(result?.is_some_and(|result| result.spend(|result| matches!(result.view(), View::Scalar(Scalar::Bool(true))))))
}

pub fn recompile(file: &ZStr) -> Outcome<bool> {
    // The first is false, without a word, when nothing is caching scripts.
    Ok(succeeds("opcache_invalidate", [file.into(), true.into()])? && succeeds("opcache_compile_file", [file.into()])?)
}

/// Whether the file was cached, and is no longer.
pub fn forget(file: &ZStr) -> Outcome<bool> {
    let was_cached = succeeds("opcache_is_script_cached", [file.into()])?;
    Ok(succeeds("opcache_invalidate", [file.into(), true.into()])? && was_cached)
}
