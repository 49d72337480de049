//! Generates the engine bindings from the installed PHP's headers, names what it can do, and compiles the C shim.

use std::{env, path::PathBuf, process::Command};

const SHIM: &str = "src/zend/shim";

/// The versions whose compiled scripts the copier has been tested on. On any other the script cache stays off.
const TESTED_SCRIPT_LAYOUTS: &[u32] = &[802, 803, 804, 805];
/// The oldest that ext-php-rs supports.
const OLDEST: u32 = 801;

/// The `cfg` flags, each with the first version that has it.
const CAPABILITIES: &[(&str, u32)] = &[
    ("lists_without_buckets", 802),
    ("declaration_observers", 802),
    ("early_binding_api", 802),
    ("foldable_functions", 802),
    ("array_access_table", 802),
    ("caches_of_built_ins", 802),
    ("enums_named_in_errors", 802),
    ("typed_constants", 803),
    ("static_initializers", 803),
    ("delayed_parentless_classes", 803),
    ("handlers_in_classes", 803),
    ("property_hooks", 804),
    ("lazy_objects", 804),
    ("frameless_calls", 804),
    ("deprecated_constants", 804),
    ("class_doc_comment_field", 804),
    ("uniform_redeclaration_errors", 804),
    ("pcre_flags_always_apply", 804),
    ("jit_blacklist", 804),
    ("jit_disabled_by_default", 804),
    ("callables_in_constants", 805),
    ("attributes_on_constants", 805),
    ("delayed_attribute_errors", 805),
    ("delayed_diagnostics", 805),
    ("types_without_cache_slots", 805),
    ("file_cache_query", 805),
    ("plain_stream_names", 806),
    ("embedded_autoload_names", 806),
    ("diagnostics_buffer", 806),
    ("counted_core_settings", 806),
];

fn php_config(option: &str) -> String {
    let program = env::var("PHP_CONFIG").unwrap_or_else(|_| "php-config".into());
    let output = Command::new(&program).arg(option).output().unwrap_or_else(|error| {
        panic!("cannot run {program}: {error}. Install PHP's development package (php-dev), or set PHP_CONFIG")
    });
    String::from_utf8_lossy(&output.stdout).trim().to_owned()
}

fn is_thread_safe() -> bool {
    let path = format!("{}/main/php_config.h", php_config("--include-dir"));
    let header = std::fs::read_to_string(&path).unwrap_or_else(|error| panic!("cannot read {path}: {error}"));
    header.lines().any(|line| line == "#define ZTS 1")
}

fn declare_capabilities() {
    let version = php_config("--vernum").parse::<u32>().expect("php-config gives a version number") / 100;
    assert!(version >= OLDEST, "Hearth needs PHP 8.1 or later");
    let flags = CAPABILITIES.iter().map(|&(name, since)| (name, version >= since));
    let others =
        [("tested_script_layout", TESTED_SCRIPT_LAYOUTS.contains(&version)), ("thread_safe", is_thread_safe())];
    for (name, is_set) in flags.chain(others) {
        println!("cargo::rustc-check-cfg=cfg({name})");
        if is_set {
            println!("cargo::rustc-cfg={name}");
        }
    }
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
    declare_capabilities();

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
        // A thread-safe PHP has none of these. See src/zend/sys/globals.rs.
        .blocklist_var(".*_globals")
        .prepend_enum_name(false)
        .layout_tests(false)
        .derive_debug(false)
        .generate_comments(false)
        .generate()
        .expect("the PHP headers can be read")
        .write_to_file(PathBuf::from(env::var_os("OUT_DIR").expect("cargo sets OUT_DIR")).join("php.rs"))
        .expect("the bindings can be written");
}
