//! The raw bindings, generated from the installed headers.
#![allow(warnings, clippy::all, clippy::undocumented_unsafe_blocks, unsafe_op_in_unsafe_fn)]

include!(concat!(env!("OUT_DIR"), "/php.rs"));

mod globals;
pub(crate) use globals::*;

/// Compares a field with a constant, whose integer types differ between versions.
#[inline(always)]
pub fn is(field: impl Into<i64>, constant: impl Into<i64>) -> bool {
    field.into() == constant.into()
}
