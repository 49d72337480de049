//! The engine, behind safe types.
//!
//! Almost any engine call can bail out: a `longjmp` to the end of the request. So the owned types here have no
//! destructors and are released by hand (the request's heap goes as a whole after a bailout), and anything that has one
//! is kept across an engine call only through [`bailout::holding`].
//!
//! All that differs in a thread-safe PHP is in this folder, under `cfg(thread_safe)`. See [`threads`] and [`local`].

pub mod array;
pub mod bailout;
pub mod call;
pub mod class;
pub mod complaints;
pub mod contents;
pub mod date;
mod detour;
pub mod directory;
pub mod error;
mod exception;
pub mod fork;
pub mod heap;
pub mod hooked;
pub mod ini;
pub mod local;
pub mod module;
pub mod namesake;
pub mod object;
pub mod path_caches;
pub mod pcre;
pub mod posix_regex;
pub mod request;
pub mod script;
pub mod serialize;
pub mod signals;
pub mod signature;
pub mod string;
pub mod sys;
pub mod threads;
pub mod upload;
pub mod zval;

pub use array::ArrayBuilder;
pub use call::{Call, Outcome};
pub use exception::Thrown;
pub use local::{Local, LocalCell};
pub use string::{OwnedStr, ZStr};
pub use zval::{View, ZArray, Zval};

/// One of the engine's C arrays, whose pointer may be anything when it is empty.
///
/// # Safety
/// `start` must point to `count` elements that outlive the slice, unless `count` is 0.
#[inline]
pub unsafe fn elements<'e, T>(start: *const T, count: usize) -> &'e [T] {
    // SAFETY: the caller's promise.
    if count == 0 { &[] } else { unsafe { std::slice::from_raw_parts(start, count) } }
}
