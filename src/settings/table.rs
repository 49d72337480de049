//! The settings of each module. docs/settings.md says what they do, and a test holds it to this table.

use super::parse::Kind::{self, *};
use super::setting::{Scope::*, Setting};
use crate::zend::module::PHP_VERSION_ID;
use hearth_core::cache::{MAX_SIZE, MIN_SIZE};

macro_rules! settings {
    ($list:ident: $($name:ident = ($key:literal, $default:expr, $scope:expr, $kind:expr)$(.$limit:ident($version:literal))?;)*) => {
        $(pub static $name: Setting = Setting::new($key, $default, $scope, $kind)$(.$limit($version))?;)*
        pub static $list: &[&Setting] = &[$(&$name),*];
    };
}

pub(super) fn all() -> impl Iterator<Item = &'static Setting> {
    [OF_HEARTH, OF_APCU, OF_APC_SCRIPTS, OF_OPCACHE].into_iter().flatten().copied()
}

const COUNT: Kind = UpTo(i64::MAX);
const SECONDS: Kind = UpTo(u32::MAX as i64);
const SIZE: Kind = Megabytes(0, i64::MAX);
const ANY: Kind = Number(i64::MIN, i64::MAX);
pub(super) const MOST_FILES: i64 = 1_000_000;

pub const SCRIPT_CACHE_AUTO: i64 = 0;
pub const SCRIPT_CACHE_ON: i64 = 1;
pub const PROTECT_VALUES_STRICT: i64 = 2;

settings! { OF_HEARTH:
    SCRIPT_CACHE = (c"hearth.script_cache", Some(c"auto"), Startup, Choice(&["auto", "on", "off"]));
    KEEP_PREFIXES = (c"hearth.keep_prefixes", Some(c""), Startup, Text);
    SEGMENT = (c"hearth.segment", Some(c""), Startup, Text);
    SEGMENT_OWNER = (c"hearth.segment_owner", Some(c""), Startup, Text);
    SEGMENT_GROUP = (c"hearth.segment_group", Some(c""), Startup, Text);
    SEGMENT_MODE = (c"hearth.segment_mode", Some(c""), Startup, Text);
    NAMESPACE = (c"hearth.namespace", Some(c""), Pool, Text);
    MAX_WORKERS = (c"hearth.max_workers", Some(c"1024"), Startup, Number(1, hearth_core::MAX_WORKERS as i64));
    APC_COMPAT = (c"hearth.apc_compat", Some(c"1"), Startup, Switch);
    WATCH_FILES = (c"hearth.watch_files", Some(c"1"), Startup, Switch);
    WARM_START = (c"hearth.warm_start", Some(c"1"), Pool, Switch);
    FILE_CACHE_SIZE = (c"hearth.file_cache_size", Some(c"1024"), Pool, Megabytes(1 << 20, 3 << 30));
    HUGE_PAGES = (c"hearth.huge_pages", Some(c"1"), Startup, Switch);
    PROTECT_VALUES = (c"hearth.protect_values", Some(c"1"), Startup, Choice(&["off", "on", "strict"]));
}

settings! { OF_APCU:
    ENABLED = (c"apc.enabled", Some(c"1"), Pool, OffSwitch);
    ENABLE_CLI = (c"apc.enable_cli", Some(c"0"), Startup, Switch);
    SHM_SIZE = (c"apc.shm_size", Some(c"32M"), Startup, Megabytes(MIN_SIZE as i64, MAX_SIZE as i64));
    SHM_SEGMENTS = (c"apc.shm_segments", Some(c"1"), Startup, Number(1, 1024));
    ENTRIES_HINT = (c"apc.entries_hint", Some(c"0"), Startup, COUNT);
    TTL = (c"apc.ttl", Some(c"0"), Startup, SECONDS);
    GC_TTL = (c"apc.gc_ttl", Some(c"3600"), Pool, SECONDS);
    USE_REQUEST_TIME = (c"apc.use_request_time", Some(c"0"), Anywhere, Switch);
    SERIALIZER = (c"apc.serializer", Some(c"php"), Startup, Text);
    SLAM_DEFENSE = (c"apc.slam_defense", Some(c"0"), Pool, UpTo(100));
    PRELOAD_PATH = (c"apc.preload_path", None, Startup, Text);
    MMAP_HUGEPAGE_SIZE = (c"apc.mmap_hugepage_size", Some(c"0"), Startup, ANY);
    MMAP_FILE_MASK = (c"apc.mmap_file_mask", None, Startup, Text);
    COREDUMP_UNMAP = (c"apc.coredump_unmap", Some(c"0"), Startup, Switch);
    USER_ENTRIES_HINT = (c"apc.user_entries_hint", Some(c"4096"), Startup, COUNT);
    USER_TTL = (c"apc.user_ttl", Some(c"0"), Startup, SECONDS);
    SMART = (c"apc.smart", Some(c"0"), Pool, Text);
    EXPUNGE_THRESHOLD = (c"apc.expunge_threshold", Some(c"0.5"), Pool, Text);

    RFC1867 = (c"apc.rfc1867", Some(c"0"), Startup, Switch);
    RFC1867_PREFIX = (c"apc.rfc1867_prefix", Some(c"upload_"), Pool, Text);
    RFC1867_NAME = (c"apc.rfc1867_name", Some(c"APC_UPLOAD_PROGRESS"), Pool, Text);
    RFC1867_FREQ = (c"apc.rfc1867_freq", Some(c"0"), Pool, BytesOrPercent);
    RFC1867_TTL = (c"apc.rfc1867_ttl", Some(c"3600"), Pool, SECONDS);
}

settings! { OF_APC_SCRIPTS:
    STAT = (c"apc.stat", Some(c"1"), Pool, Switch);
    STAT_CTIME = (c"apc.stat_ctime", Some(c"0"), Pool, Switch);
    CANONICALIZE = (c"apc.canonicalize", Some(c"1"), Pool, Switch);
    CACHE_BY_DEFAULT = (c"apc.cache_by_default", Some(c"1"), Anywhere, Switch);
    FILTERS = (c"apc.filters", None, Startup, Text);
    APC_FILE_UPDATE_PROTECTION = (c"apc.file_update_protection", Some(c"2"), Pool, SECONDS);
    APC_MAX_FILE_SIZE = (c"apc.max_file_size", Some(c"0"), Pool, COUNT);
    FILE_MD5 = (c"apc.file_md5", Some(c"0"), Pool, Switch);
    WRITE_LOCK = (c"apc.write_lock", Some(c"1"), Pool, Switch);
    REPORT_AUTOFILTER = (c"apc.report_autofilter", Some(c"0"), Pool, Switch);
    OPTIMIZATION = (c"apc.optimization", Some(c"1"), Anywhere, COUNT);
    SHM_STRINGS_BUFFER = (c"apc.shm_strings_buffer", Some(c"4M"), Startup, SIZE);
    NUM_FILES_HINT = (c"apc.num_files_hint", Some(c"1000"), Startup, UpTo(MOST_FILES));
    INCLUDE_ONCE_OVERRIDE = (c"apc.include_once_override", Some(c"0"), Pool, Switch);
    LOCALCACHE = (c"apc.localcache", Some(c"0"), Pool, Switch);
    LOCALCACHE_SIZE = (c"apc.localcache.size", Some(c"512"), Pool, COUNT);
    LAZY_FUNCTIONS = (c"apc.lazy_functions", Some(c"0"), Pool, Switch);
    LAZY_CLASSES = (c"apc.lazy_classes", Some(c"0"), Pool, Switch);
}

// In the order of `opcache_get_configuration()`.
settings! { OF_OPCACHE:
    OPCACHE_ENABLE = (c"opcache.enable", Some(c"1"), Anywhere, OffSwitch);
    OPCACHE_ENABLE_CLI = (c"opcache.enable_cli", Some(c"0"), Startup, Switch);
    USE_CWD = (c"opcache.use_cwd", Some(c"1"), Pool, Switch);
    VALIDATE_TIMESTAMPS = (c"opcache.validate_timestamps", Some(c"1"), Anywhere, Switch);
    VALIDATE_PERMISSION = (c"opcache.validate_permission", Some(c"0"), Pool, Switch);
    VALIDATE_ROOT = (c"opcache.validate_root", Some(c"0"), Pool, Switch);
    DUPS_FIX = (c"opcache.dups_fix", Some(c"0"), Anywhere, Switch);
    REVALIDATE_PATH = (c"opcache.revalidate_path", Some(c"0"), Anywhere, Switch);
    LOG_VERBOSITY_LEVEL = (c"opcache.log_verbosity_level", Some(c"1"), Pool, ANY);
    MEMORY_CONSUMPTION = (c"opcache.memory_consumption", Some(c"128"), Startup, Megabytes(1, i64::MAX));
    INTERNED_STRINGS_BUFFER = (c"opcache.interned_strings_buffer", Some(c"8"), Startup, SIZE);
    MAX_ACCELERATED_FILES = (c"opcache.max_accelerated_files", Some(c"10000"), Startup, Number(200, MOST_FILES));
    MAX_WASTED_PERCENTAGE = (c"opcache.max_wasted_percentage", Some(c"5"), Startup, Percent(1, 50));
    CONSISTENCY_CHECKS = (c"opcache.consistency_checks", Some(c"0"), Anywhere, COUNT).before(80300);
    FORCE_RESTART_TIMEOUT = (c"opcache.force_restart_timeout", Some(c"180"), Pool, ANY);
    REVALIDATE_FREQ = (c"opcache.revalidate_freq", Some(c"2"), Anywhere, SECONDS);
    PREFERRED_MEMORY_MODEL = (c"opcache.preferred_memory_model", Some(c""), Pool, Text);
    BLACKLIST_FILENAME = (c"opcache.blacklist_filename", Some(c""), Startup, Text);
    MAX_FILE_SIZE = (c"opcache.max_file_size", Some(c"0"), Pool, COUNT);
    ERROR_LOG = (c"opcache.error_log", Some(c""), Pool, Text);
    PROTECT_MEMORY = (c"opcache.protect_memory", Some(c"0"), Startup, Switch);
    SAVE_COMMENTS = (c"opcache.save_comments", Some(c"1"), Pool, Switch);
    RECORD_WARNINGS = (c"opcache.record_warnings", Some(c"1"), Pool, Switch);
    ENABLE_FILE_OVERRIDE = (c"opcache.enable_file_override", Some(c"0"), Startup, Switch);
    OPTIMIZATION_LEVEL = (c"opcache.optimization_level", Some(c"0x7FFEBFFF"), Pool, ANY);
    LOCKFILE_PATH = (c"opcache.lockfile_path", Some(c"/tmp"), Pool, Text);
    FILE_CACHE = (c"opcache.file_cache", None, Pool, Text);
    FILE_CACHE_READ_ONLY = (c"opcache.file_cache_read_only", Some(c"0"), Pool, Switch).since(80500);
    FILE_CACHE_ONLY = (c"opcache.file_cache_only", Some(c"0"), Startup, Switch);
    FILE_CACHE_CONSISTENCY_CHECKS = (c"opcache.file_cache_consistency_checks", Some(c"1"), Startup, Switch);
    FILE_UPDATE_PROTECTION = (c"opcache.file_update_protection", Some(c"2"), Anywhere, ANY);
    OPT_DEBUG_LEVEL = (c"opcache.opt_debug_level", Some(c"0"), Pool, ANY);
    RESTRICT_API = (c"opcache.restrict_api", Some(c""), Pool, Text);
    HUGE_CODE_PAGES = (c"opcache.huge_code_pages", Some(c"0"), Pool, Switch);
    PRELOAD = (c"opcache.preload", Some(c""), Pool, Text);
    PRELOAD_USER = (c"opcache.preload_user", Some(c""), Pool, Text);
    JIT = (c"opcache.jit", Some(if cfg!(jit_disabled_by_default) { c"disable" } else { c"tracing" }), Anywhere, Text);
    JIT_BUFFER_SIZE = (c"opcache.jit_buffer_size", Some(if cfg!(jit_disabled_by_default) { c"64M" } else { c"0" }), Startup, ANY);
    JIT_DEBUG = (c"opcache.jit_debug", Some(c"0"), Anywhere, ANY);
    JIT_BISECT_LIMIT = (c"opcache.jit_bisect_limit", Some(c"0"), Anywhere, ANY);
    JIT_BLACKLIST_ROOT_TRACE = (c"opcache.jit_blacklist_root_trace", Some(c"16"), Anywhere, ANY);
    JIT_BLACKLIST_SIDE_TRACE = (c"opcache.jit_blacklist_side_trace", Some(c"8"), Anywhere, ANY);
    JIT_HOT_FUNC = (c"opcache.jit_hot_func", Some(c"127"), Pool, ANY);
    JIT_HOT_LOOP = (c"opcache.jit_hot_loop", Some(if PHP_VERSION_ID < 80500 { c"64" } else { c"61" }), Pool, ANY);
    JIT_HOT_RETURN = (c"opcache.jit_hot_return", Some(c"8"), Pool, ANY);
    JIT_HOT_SIDE_EXIT = (c"opcache.jit_hot_side_exit", Some(c"8"), Anywhere, ANY);
    JIT_MAX_EXIT_COUNTERS = (c"opcache.jit_max_exit_counters", Some(c"8192"), Pool, ANY);
    JIT_MAX_LOOP_UNROLLS = (c"opcache.jit_max_loop_unrolls", Some(c"8"), Anywhere, ANY);
    JIT_MAX_POLYMORPHIC_CALLS = (c"opcache.jit_max_polymorphic_calls", Some(c"2"), Anywhere, ANY);
    JIT_MAX_RECURSIVE_CALLS = (c"opcache.jit_max_recursive_calls", Some(c"2"), Anywhere, ANY);
    JIT_MAX_RECURSIVE_RETURNS = (c"opcache.jit_max_recursive_returns", Some(c"2"), Anywhere, ANY);
    JIT_MAX_ROOT_TRACES = (c"opcache.jit_max_root_traces", Some(c"1024"), Pool, ANY);
    JIT_MAX_SIDE_TRACES = (c"opcache.jit_max_side_traces", Some(c"128"), Pool, ANY);
    JIT_PROF_THRESHOLD = (c"opcache.jit_prof_threshold", Some(c"0.005"), Anywhere, Text);
    JIT_MAX_TRACE_LENGTH = (c"opcache.jit_max_trace_length", Some(c"1024"), Anywhere, ANY).since(80300);
}
