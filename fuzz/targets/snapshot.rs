//! Any bytes, as a file or as the records of one, are either refused or read as exactly what they say.
#![no_main]

#[path = "../../core/tests/support/records.rs"]
mod records;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    _ = hearth_core::snapshot::read(bytes).map(Iterator::count);
    records::check(bytes);
});
