//! Matching with PHP's own regular expressions and their cache.

use super::{ZStr, Zval, sys};
use std::ptr;

/// Whether `pattern` compiles. If not, PCRE has raised a warning that says why.
pub fn is_valid(pattern: &ZStr) -> bool {
    // SAFETY: it only reads the string.
    unsafe { !sys::pcre_get_compiled_regex_cache(pattern.raw()).is_null() }
}

pub fn matches(pattern: &ZStr, subject: &ZStr) -> bool {
    let mut count = Zval::NULL;
    // SAFETY: the cache entry is used at once, before anything could evict it.
    unsafe {
        let compiled = sys::pcre_get_compiled_regex_cache(pattern.raw());
        if !compiled.is_null() {
            #[cfg(pcre_flags_always_apply)]
            sys::php_pcre_match_impl(compiled, subject.raw(), count.raw_mut(), ptr::null_mut(), false, 0, 0);
            #[cfg(not(pcre_flags_always_apply))]
            sys::php_pcre_match_impl(compiled, subject.raw(), count.raw_mut(), ptr::null_mut(), 0, 0, 0, 0);
        }
    }
    count.as_int() == Some(1)
}
