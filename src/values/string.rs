//! Stored strings: the engine's header, the bytes and a NUL, so that one can be lent as it lies.

use super::lending;
use crate::zend::string::{self, HEADER, INTERNED};
use crate::zend::{OwnedStr, ZStr, Zval, sys};
use hearth_core::cache::Hit;
use std::sync::atomic::Ordering::*;

/// A shorter string is copied: that is as fast as a first loan, and uses up no pin.
const LEND_FROM: usize = 48;
/// PCRE cannot note on an interned string that it is valid UTF-8, and would check a long one at every match.
const CHECK_UTF8_FROM: usize = 256;

pub fn type_info(bytes: &[u8]) -> u32 {
    let is_utf8 = bytes.len() >= CHECK_UTF8_FROM && str::from_utf8(bytes).is_ok();
    INTERNED | if is_utf8 { sys::IS_STR_VALID_UTF8 } else { 0 }
}

/// The reference count and the type word, as they lie in memory.
fn first_word(type_info: u32) -> u64 {
    let mut bytes = [0; 8];
    bytes[..4].copy_from_slice(&2u32.to_ne_bytes());
    bytes[4..].copy_from_slice(&type_info.to_ne_bytes());
    u64::from_ne_bytes(bytes)
}

/// The hash is left to the first borrower, since it takes ten times as long as the copy.
pub fn header(len: usize) -> [u8; HEADER] {
    let words = [first_word(INTERNED), 0, len as u64].map(u64::to_ne_bytes);
    words.as_flattened().try_into().expect("a header is three words")
}

#[inline]
fn len_of(hit: &Hit) -> usize {
    (hit.word() as usize).saturating_sub(HEADER + 1)
}

#[inline]
pub fn is_worth_lending(hit: &Hit) -> bool {
    len_of(hit) >= LEND_FROM
}

#[inline(always)]
pub fn lend(hit: &mut Hit) -> Option<Zval> {
    let address = is_worth_lending(hit).then(|| lending::lend(hit, adapt))??;
    // SAFETY: the body is a string, pinned until the request ends. The fence pairs with `prepare`.
    unsafe {
        if (*address.cast::<std::sync::atomic::AtomicU64>().add(1)).load(Relaxed) == 0 {
            prepare(hit, ZStr::from_raw(address.cast()).bytes());
        }
        std::sync::atomic::fence(Acquire);
        Some(Zval::from_pointer(sys::IS_STRING, address))
    }
}

/// A copy's header is made whole, since the entry's may be filled in later, or while it is being copied.
fn adapt(hit: &Hit, copy: &mut [u8], _: usize) {
    if hit.memo(8).load(Acquire) == 0 {
        prepare(hit, &copy[HEADER..][..len_of(hit)]);
    }
    for offset in [0, 8] {
        copy[offset..][..8].copy_from_slice(&hit.memo(offset).load(Relaxed).to_ne_bytes());
    }
}

/// Fills in what the engine would otherwise write into the string itself.
#[cold]
fn prepare(hit: &Hit, bytes: &[u8]) {
    hit.memo(0).store(first_word(type_info(bytes)), Relaxed);
    hit.memo(8).store(string::hash_of(bytes), Release);
}

/// A copy of a string that lies in pieces.
pub fn gather(hit: &Hit) -> OwnedStr {
    OwnedStr::gather(hit.parts(), HEADER, len_of(hit))
}

pub fn copy(body: &[u8]) -> Option<OwnedStr> {
    body.get(HEADER..body.len().checked_sub(1)?).map(OwnedStr::new)
}
