//! Generates the engine bindings from the installed PHP's headers, and compiles the C shim.

use std::{env, path::PathBuf, process::Command};

const SHIM: &str = "src/zend/shim";

fn php_config(option: &str) -> String {
    let program = env::var("PHP_CONFIG").unwrap_or_else(|_| "php-config".into());
    let output = Command::new(&program).arg(option).output().unwrap_or_else(|error| {
        panic!("cannot run {program}: {error}. Install PHP's development package (php-dev), or set PHP_CONFIG")
    });
    String::from_utf8_lossy(&output.stdout).trim().to_owned()
}

fn main() {
    println!("cargo::rerun-if-env-changed=PHP_CONFIG");
    println!("cargo::rerun-if-changed={SHIM}.h\ncargo::rerun-if-changed={SHIM}.c");
    println!("cargo::rerun-if-changed={}/main/php_version.h", php_config("--include-dir"));
    // Keeps ext-php-rs from exporting `get_module`, which lib.rs wraps.
    println!("cargo::rustc-env=EXT_PHP_RS_STATIC_EXT=1");
    assert!(env::var("CARGO_CFG_TARGET_OS").is_ok_and(|os| os == "linux"), "Hearth needs Linux");
    assert!(env::var("CARGO_CFG_TARGET_POINTER_WIDTH").is_ok_and(|bits| bits == "64"), "Hearth needs a 64-bit PHP");
    // The engine calls into the library, and reads its tables, after it has unloaded its modules.
    println!("cargo::rustc-link-arg=-Wl,-z,nodelete");

    let includes = php_config("--includes");
    let flags = || includes.split_whitespace().chain(["-D_GNU_SOURCE"]);
    let mut shim = cc::Build::new();
    for flag in flags() {
        shim.flag(flag);
    }
    shim.file(format!("{SHIM}.c")).extra_warnings(false).compile("shim");

    bindgen::builder()
        .header(format!("{SHIM}.h"))
        .clang_args(flags())
        .allowlist_file(format!("({}/.*|{SHIM}.h)", php_config("--include-dir")))
        .blocklist_item("SAPI_HEADER_ADD")
        .prepend_enum_name(false)
        .layout_tests(false)
        .derive_debug(false)
        .generate_comments(false)
        .generate()
        .expect("the PHP headers can be read")
        .write_to_file(PathBuf::from(env::var_os("OUT_DIR").expect("cargo sets OUT_DIR")).join("php.rs"))
        .expect("the bindings can be written");
}
