//! Deciding who caches scripts, and creating the space from the settings.

use super::{exclusions, file_cache, filters, freshness, include::ScriptHooks, inheritance, open, state};
use crate::settings::*;
use crate::zend::script::{environment, hooks, slots};
use crate::zend::{LocalCell, error, module, request};
use hearth_core::clock::unix_now;
use hearth_core::code::{CodeSpace, Config};

const LEAST_MEMORY: usize = 8 << 20;
/// When a script of a full cache counts as idle, unless `apc.ttl` says.
const IDLE_SECONDS: u32 = 120;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Role {
    /// Nobody caches scripts.
    Off,
    LeftToOpcache,
    /// Hearth does, and registers OPcache's functions and settings.
    Alone,
    /// Hearth does, through the functions and settings of the stock extension, which it has switched off.
    TakenOver,
}

static ROLE: LocalCell<Role> = LocalCell::new(Role::Off);

pub fn role() -> Role {
    ROLE.get()
}

/// `mode` is the value of `hearth.script_cache`.
pub fn choose_role(mode: i64) -> Role {
    let has_stock = module::has_zend_extension(c"Zend OPcache");
    ROLE.set(match (mode, has_stock) {
        (SCRIPT_CACHE_AUTO | SCRIPT_CACHE_ON, false) => Role::Alone,
        (SCRIPT_CACHE_ON, true) => Role::TakenOver,
        (_, true) => Role::LeftToOpcache,
        (_, false) => Role::Off,
    });
    if !cfg!(tested_script_layout) && matches!(role(), Role::Alone | Role::TakenOver) {
        ROLE.set(if has_stock { Role::LeftToOpcache } else { Role::Off });
        if OPCACHE_ENABLE.peek() != 0 && (!is_command_line() || OPCACHE_ENABLE_CLI.peek() != 0) {
            error::warn_at_startup(format_args!(
                "the script cache is untested on PHP {} and stays off. Use OPcache, and set hearth.script_cache=off",
                module::PHP_VERSION.to_bytes().escape_ascii()
            ));
        }
    }
    role()
}

fn is_command_line() -> bool {
    matches!(request::sapi_name(), b"cli" | b"phpdbg")
}

fn is_wanted() -> bool {
    matches!(role(), Role::Alone | Role::TakenOver)
        && OPCACHE_ENABLE.is_on()
        && (!is_command_line() || OPCACHE_ENABLE_CLI.is_on())
}

/// For when the modules have started. The hooks pass everything on until [`start`] has made the cache.
pub fn take_hooks() {
    if is_wanted() {
        hooks::take_includes::<ScriptHooks>();
    }
}

/// The number of keys that `opcache.max_accelerated_files` stands for: what PHP's manual promises, or a power of two.
fn keys_for(files: usize) -> usize {
    const PROMISED: [usize; 13] =
        [223, 463, 983, 1979, 3907, 7963, 16229, 32531, 65407, 130987, 262237, 524521, 1048793];
    PROMISED.into_iter().find(|&keys| keys >= files).unwrap_or(0).max(files.next_power_of_two())
}

/// Further generations cost only address space, unless the system rations that.
fn spare_addresses() -> usize {
    match std::fs::read("/proc/sys/vm/overcommit_memory") {
        Ok(mode) if mode.starts_with(b"2") => 0,
        _ => environment::address_limit().map_or(usize::MAX, |limit| limit / 16),
    }
}

/// For the end of start-up.
pub fn start() {
    if !is_wanted() {
        return;
    }
    warn_of_the_jit();
    file_cache::start();
    let size = MEMORY_CONSUMPTION.size().max(LEAST_MEMORY);
    if MEMORY_CONSUMPTION.size() < size {
        error::warn_at_startup("opcache.memory_consumption must be at least 8 (megabytes). Using \"8\"");
        MEMORY_CONSUMPTION.put_in_force(size as i64);
    }
    let (strings, are_sized) =
        (&INTERNED_STRINGS_BUFFER, INTERNED_STRINGS_BUFFER.is_set() || SHM_STRINGS_BUFFER.is_set());
    let most_strings = (size / 4 * 3).min(2 << 30);
    // The default shrinks without a word, to fit a small cache.
    let strings_size = strings.size().min(if are_sized { most_strings } else { size / 4 });
    if are_sized && strings_size < strings.size() {
        let (name, megabytes) =
            (if strings.is_set() { strings } else { &SHM_STRINGS_BUFFER }.name(), strings_size >> 20);
        error::warn_at_startup(format_args!(
            "{name} leaves too little of opcache.memory_consumption for code. Using \"{megabytes}\""
        ));
    }
    if strings_size < strings.size() {
        strings.put_in_force(strings_size as i64);
    }
    let config = Config {
        size,
        strings_size,
        // Every file has a key for its path, and many have more for the names that they are included by.
        max_keys: keys_for(MAX_ACCELERATED_FILES.size()),
        idle_seconds: if TTL.is_on() { TTL.number() as u32 } else { IDLE_SECONDS },
        max_waste: MAX_WASTED_PERCENTAGE.number() as f64 / 100.0,
        workers: MAX_WORKERS.size(),
        protect: PROTECT_MEMORY.is_on(),
        huge_pages: HUGE_PAGES.is_on() && hearth_core::allows_huge_pages(),
        spare_addresses: spare_addresses(),
        is_private: FILE_CACHE_ONLY.is_on(),
    };
    match CodeSpace::create(config, unix_now()) {
        Ok(space) => {
            if COREDUMP_UNMAP.is_on() {
                space.omit_from_core_dumps();
            }
            state::open(Box::leak(Box::new(space)));
        }
        Err(cause) => {
            let size = MEMORY_CONSUMPTION.text();
            OPCACHE_ENABLE.put_in_force(0);
            return error::warn_at_startup(format_args!(
                "opcache.memory_consumption={} cannot be used: {cause}. PHP runs on without the script cache",
                size.escape_ascii()
            ));
        }
    }
    exclusions::load();
    filters::load();
    freshness::start(WATCH_FILES.is_on() && !is_command_line() && !FILE_CACHE_ONLY.is_on());
    slots::reserve();
    hooks::take_strings::<ScriptHooks>();
    open::wrap_file_functions(|| state::hooked().is_some());
    inheritance::install();
}

fn warn_of_the_jit() {
    let jit_is_off = matches!(&JIT.text().to_ascii_lowercase()[..], b"" | b"0" | b"off" | b"disable");
    let jit = if cfg!(jit_disabled_by_default) { "the JIT (opcache.jit)" } else { "the JIT (opcache.jit_buffer_size)" };
    if JIT_BUFFER_SIZE.number() > 0 && !jit_is_off {
        error::warn_at_startup(format_args!(
            "the script cache runs without {jit}. Remove the setting, or load OPcache and set hearth.script_cache=off"
        ));
        JIT_BUFFER_SIZE.put_in_force(0);
    }
}

/// Returns the space for unmapping. Nothing refers to it any more.
pub fn stop() -> Option<&'static CodeSpace> {
    freshness::start(false);
    state::close()
}
