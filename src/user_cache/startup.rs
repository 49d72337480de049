//! Creating the cache from the settings, and saying so when that fails.

use super::{preload, protection, segment, state};
use crate::settings::*;
use crate::values::{self, Serializer};
use crate::zend::{error, request, serialize};
use hearth_core::Backing;
use hearth_core::cache::{Cache, Config, CreateError};
use std::hash::{BuildHasher, RandomState};
use std::os::unix::{ffi::OsStringExt, fs::OpenOptionsExt};
use std::{ffi::OsString, fs::File, io};

/// For when every serializer has had the chance to register.
pub fn start() {
    if !ENABLED.is_on() || (request::sapi_name() == b"cli" && !ENABLE_CLI.is_on()) {
        return;
    }
    let (size, entries_hint) = (SHM_SIZE.size().saturating_mul(SHM_SEGMENTS.size()), ENTRIES_HINT.size());
    // APCu refuses to start on this contradiction, and its tests hold it to these words.
    if let Some(needed) = Some(entries_hint.saturating_mul(size_of::<usize>())).filter(|&needed| needed > size) {
        error::fatal_at_startup(format_args!(
            "Unable to allocate {needed} bytes of shared memory for cache structures. \
             Either apc.shm_size is too small or apc.entries_hint too large"
        ));
    }
    let page = huge_page_size(size);
    let prefixes = KEEP_PREFIXES.text();
    let prefixes = prefixes.split(|&byte| byte == b',').map(<[u8]>::trim_ascii).filter(|prefix| !prefix.is_empty());
    let config = Config {
        size,
        workers: MAX_WORKERS.size(),
        entries_hint: ENTRIES_HINT.or(&USER_ENTRIES_HINT).size(),
        idle_seconds: idle_limit() as u32,
        keep_prefixes: prefixes.map(<[u8]>::to_vec).collect(),
        protect: PROTECT_VALUES.is_on(),
        huge_pages: HUGE_PAGES.is_on() && hearth_core::allows_huge_pages(),
        compact: values::compact_image,
    };
    let Some(cache) = attach(&config).or_else(|| create(config, page)) else { return ENABLED.put_in_force(0) };
    if COREDUMP_UNMAP.is_on() {
        cache.omit_from_core_dumps();
    }
    let cache = Box::leak(Box::new(cache));
    protection::start(cache);
    state::open(cache);
    choose_serializer();
    preload::load(&PRELOAD_PATH.text());
    state::leave();
}

/// For the end of start-up, when no more scripts are preloaded.
pub fn finish_starting() {
    state::leave();
    // Only now, since the script cache has the seats that were asked for.
    if let Some(cache) = state::cache().filter(|cache| cache.config().workers != MAX_WORKERS.size()) {
        let asked = MAX_WORKERS.spelled();
        MAX_WORKERS.put_in_force(cache.config().workers as i64);
        MAX_WORKERS.is_set().then(|| explain_misfit(&MAX_WORKERS, &asked));
    }
    if HUGE_PAGES.is_set() && HUGE_PAGES.is_on() && !hearth_core::allows_huge_pages() {
        note_for_server("hearth.huge_pages has no effect: this system does not give transparent huge pages".into());
    }
}

fn attach(config: &Config) -> Option<Cache> {
    let Some(cache) = segment::attach(config) else {
        SEGMENT.put_default_in_force();
        return None;
    };
    let size = cache.config().size;
    let (is_sized, asked) = (SHM_SIZE.is_set() || SHM_SEGMENTS.is_set(), SHM_SIZE.spelled());
    if size != config.size {
        put_size_in_force(size as i64);
        is_sized.then(|| explain_misfit(&SHM_SIZE, &asked));
    }
    Some(cache)
}

fn explain_misfit(setting: &Setting, asked: &str) {
    error::log_at_startup(format_args!(
        "{}={asked} has no effect: hearth.segment keeps {} until it can be rebuilt, with no process attached",
        setting.name(),
        setting.spelled()
    ));
}

/// A cache for this server alone. If the size is what stands in the way, the default has to do.
fn create(config: Config, page: Option<usize>) -> Option<Cache> {
    let backing = page.map(Backing::HugePages).or_else(|| backing_file().map(Backing::File));
    let (backing, default) = (backing.unwrap_or(Backing::Anonymous), SHM_SIZE.default_number());
    let (smaller, asked) = (Config { size: default as usize, ..config.clone() }, config.size);
    let cause = match create_in(config, &backing) {
        Ok(cache) => return Some(cache),
        Err(cause) => cause,
    };
    let complaint = format!("apc.shm_size={} cannot be used, because {cause}", SHM_SIZE.spelled());
    let cache = (smaller.size < asked).then(|| create_in(smaller, &backing).ok()).flatten();
    if cache.is_some() {
        put_size_in_force(default);
        error::warn_at_startup(format_args!("{complaint}. Using \"{}\"", SHM_SIZE.spelled()));
    } else {
        error::warn_at_startup(format_args!("{complaint}. PHP runs on without the user cache"));
    }
    cache
}

/// Some systems cannot map the memory a second time, and none can with pages from the pool of huge ones.
fn create_in(config: Config, backing: &Backing) -> Result<Cache, CreateError> {
    let unprotected = config.protect.then(|| Config { protect: false, ..config.clone() });
    Cache::create(config, backing).or_else(|cause| {
        let Some(unprotected) = unprotected else { return Err(cause) };
        let cache = Cache::create(unprotected, backing)?;
        note_for_server(format!(
            "fetched values are copied, because there can be no read-only view to lend them through: {cause}. \
             hearth.protect_values=0 lends them without one"
        ));
        Ok(cache)
    })
}

fn put_size_in_force(size: i64) {
    SHM_SIZE.put_in_force(size);
    SHM_SEGMENTS.put_in_force(1);
}

/// The errors are APCu's, which does not start with any of them either.
fn huge_page_size(size: usize) -> Option<usize> {
    match MMAP_HUGEPAGE_SIZE.size() {
        _ if MMAP_HUGEPAGE_SIZE.number() < 0 => {
            error::fatal_at_startup("apc.mmap_hugepage_size must be a positive integer")
        }
        0 => None,
        page if !page.is_power_of_two() => error::fatal_at_startup("apc.mmap_hugepage_size must be a power of 2"),
        page if !size.is_multiple_of(page) => {
            error::fatal_at_startup("apc.shm_size must be a multiple of apc.mmap_hugepage_size")
        }
        page @ ..0x1_0000 => error::fatal_at_startup(format_args!("Invalid hugepage size: {page}")),
        page => Some(page),
    }
}

/// The seconds after which an entry without a TTL is first to be evicted. 0 is never.
pub fn idle_limit() -> i64 {
    if USER_TTL.is_set() { USER_TTL.number() } else { TTL.number() }
}

/// The file that `apc.mmap_file_mask` asks for, already unlinked. A shared mapping of /dev/zero is an anonymous one.
fn backing_file() -> Option<File> {
    let mask = Some(MMAP_FILE_MASK.text()).filter(|mask| !mask.is_empty() && mask != b"/dev/zero")?;
    let create = || {
        let stem = mask.strip_suffix(b"XXXXXX").ok_or_else(|| io::Error::other("it must end in XXXXXX"))?;
        // POSIX shared memory is a flat directory.
        let name = stem.rsplit(|&byte| byte == b'/').next().unwrap_or(stem);
        let stem =
            if stem.windows(4).any(|part| part == b".shm") { [b"/dev/shm/", name].concat() } else { stem.to_vec() };
        let suffix = format!("{:06x}", RandomState::new().hash_one(0) >> 40);
        let path = OsString::from_vec([&stem, suffix.as_bytes()].concat());
        let file = File::options().read(true).write(true).create_new(true).mode(0o600).open(&path)?;
        std::fs::remove_file(path).and_then(|()| hearth_core::above_stdio(file))
    };
    let warn = |cause| {
        let mask = mask.escape_ascii();
        error::warn_at_startup(format_args!(
            "apc.mmap_file_mask \"{mask}\" cannot be used: {cause}. Using anonymous memory"
        ));
        MMAP_FILE_MASK.put_default_in_force();
    };
    create().map_err(warn).ok()
}

fn choose_serializer() {
    let name = SERIALIZER.word();
    state::SERIALIZER.set(match (&name[..], serialize::foreign().find(|foreign| foreign.name.to_bytes() == name)) {
        (b"php" | b"", _) => Serializer::Php,
        (b"default", _) => Serializer::Native,
        (_, Some(foreign)) => Serializer::Foreign(foreign),
        (_, None) => {
            error::warn_at_startup(format_args!(
                "apc.serializer names \"{}\", which no loaded extension provides. Using \"php\"",
                name.escape_ascii()
            ));
            SERIALIZER.put_default_in_force();
            Serializer::Php
        }
    });
}

/// Returns the cache for unmapping. Nothing refers to it any more.
pub fn stop() -> Option<&'static Cache> {
    values::lending::stop();
    state::close()
}
