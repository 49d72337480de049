//! Any bytes, as portable code or as damage to a pack, are either refused or read as exactly what was written.
#![no_main]

#[path = "../../core/tests/support/packs.rs"]
mod packs;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    packs::check_code(bytes);
    packs::check_damage(bytes);
});
