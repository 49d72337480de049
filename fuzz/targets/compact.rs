//! Any bytes are either refused, or read as a value that survives being written and read again.
#![no_main]

#[path = "../../core/tests/support/tree.rs"]
mod tree;

libfuzzer_sys::fuzz_target!(|stream: &[u8]| tree::check(stream));
