//! The settings of each module. docs/settings.md says what they do, and a test holds it to this table.

use super::{Kind, Kind::*, Setting};
use crate::zend::ini::{ANYWHERE, SYSTEM};

macro_rules! settings {
    ($list:ident: $($name:ident = ($key:literal, $default:expr, $access:expr, $kind:expr);)*) => {
        $(pub static $name: Setting = Setting::new($key, $default, $access, $kind);)*
        pub static $list: &[&Setting] = &[$(&$name),*];
    };
}

const COUNT: Kind = Number(0, i64::MAX);
const SECONDS: Kind = Number(0, u32::MAX as i64);
const ANY: Kind = Number(i64::MIN, i64::MAX);

pub const SCRIPT_CACHE_AUTO: i64 = 0;
pub const SCRIPT_CACHE_ON: i64 = 1;

settings! { OF_HEARTH:
    SCRIPT_CACHE = (c"hearth.script_cache", Some(c"auto"), SYSTEM, Choice(&["auto", "on", "off"]));
    KEEP_PREFIXES = (c"hearth.keep_prefixes", Some(c""), SYSTEM, Text);
    SEGMENT = (c"hearth.segment", Some(c""), SYSTEM, Text);
    SEGMENT_OWNER = (c"hearth.segment_owner", Some(c""), SYSTEM, Text);
    SEGMENT_GROUP = (c"hearth.segment_group", Some(c""), SYSTEM, Text);
    SEGMENT_MODE = (c"hearth.segment_mode", Some(c""), SYSTEM, Text);
    NAMESPACE = (c"hearth.namespace", Some(c""), SYSTEM, Text);
    MAX_WORKERS = (c"hearth.max_workers", Some(c"1024"), SYSTEM, Number(1, hearth_core::MAX_WORKERS as i64));
    APC_COMPAT = (c"hearth.apc_compat", Some(c"1"), SYSTEM, Switch);
    WATCH_FILES = (c"hearth.watch_files", Some(c"1"), SYSTEM, Switch);
    HUGE_PAGES = (c"hearth.huge_pages", Some(c"1"), SYSTEM, Switch);
    PROTECT_VALUES = (c"hearth.protect_values", Some(c"0"), SYSTEM, Switch);
}

settings! { OF_APCU:
    ENABLED = (c"apc.enabled", Some(c"1"), SYSTEM, Switch);
    ENABLE_CLI = (c"apc.enable_cli", Some(c"0"), SYSTEM, Switch);
    SHM_SIZE = (c"apc.shm_size", Some(c"32M"), SYSTEM, Segment);
    SHM_SEGMENTS = (c"apc.shm_segments", Some(c"1"), SYSTEM, Number(1, 1024));
    ENTRIES_HINT = (c"apc.entries_hint", Some(c"0"), SYSTEM, COUNT);
    TTL = (c"apc.ttl", Some(c"0"), SYSTEM, SECONDS);
    GC_TTL = (c"apc.gc_ttl", Some(c"3600"), SYSTEM, SECONDS);
    USE_REQUEST_TIME = (c"apc.use_request_time", Some(c"0"), ANYWHERE, Switch);
    SERIALIZER = (c"apc.serializer", Some(c"php"), SYSTEM, Text);
    SLAM_DEFENSE = (c"apc.slam_defense", Some(c"0"), SYSTEM, Number(0, 100));
    PRELOAD_PATH = (c"apc.preload_path", None, SYSTEM, Text);
    MMAP_HUGEPAGE_SIZE = (c"apc.mmap_hugepage_size", Some(c"0"), SYSTEM, ANY);
    MMAP_FILE_MASK = (c"apc.mmap_file_mask", None, SYSTEM, Text);
    COREDUMP_UNMAP = (c"apc.coredump_unmap", Some(c"0"), SYSTEM, Switch);
    USER_ENTRIES_HINT = (c"apc.user_entries_hint", Some(c"4096"), SYSTEM, COUNT);
    USER_TTL = (c"apc.user_ttl", Some(c"0"), SYSTEM, SECONDS);
    SMART = (c"apc.smart", Some(c"0"), SYSTEM, Text);
    EXPUNGE_THRESHOLD = (c"apc.expunge_threshold", Some(c"0.5"), SYSTEM, Text);

    STAT = (c"apc.stat", Some(c"1"), SYSTEM, Switch);
    STAT_CTIME = (c"apc.stat_ctime", Some(c"0"), SYSTEM, Switch);
    CANONICALIZE = (c"apc.canonicalize", Some(c"1"), SYSTEM, Switch);
    CACHE_BY_DEFAULT = (c"apc.cache_by_default", Some(c"1"), ANYWHERE, Switch);
    FILTERS = (c"apc.filters", None, SYSTEM, Text);
    APC_FILE_UPDATE_PROTECTION = (c"apc.file_update_protection", Some(c"2"), SYSTEM, SECONDS);
    APC_MAX_FILE_SIZE = (c"apc.max_file_size", Some(c"0"), SYSTEM, COUNT);
    FILE_MD5 = (c"apc.file_md5", Some(c"0"), SYSTEM, Switch);
    WRITE_LOCK = (c"apc.write_lock", Some(c"1"), SYSTEM, Switch);
    REPORT_AUTOFILTER = (c"apc.report_autofilter", Some(c"0"), SYSTEM, Switch);
    OPTIMIZATION = (c"apc.optimization", Some(c"1"), ANYWHERE, COUNT);
    SHM_STRINGS_BUFFER = (c"apc.shm_strings_buffer", Some(c"4M"), SYSTEM, Megabytes);
    NUM_FILES_HINT = (c"apc.num_files_hint", Some(c"1000"), SYSTEM, Number(0, 1_000_000));
    INCLUDE_ONCE_OVERRIDE = (c"apc.include_once_override", Some(c"0"), SYSTEM, Switch);
    LOCALCACHE = (c"apc.localcache", Some(c"0"), SYSTEM, Switch);
    LOCALCACHE_SIZE = (c"apc.localcache.size", Some(c"512"), SYSTEM, COUNT);
    LAZY_FUNCTIONS = (c"apc.lazy_functions", Some(c"0"), SYSTEM, Switch);
    LAZY_CLASSES = (c"apc.lazy_classes", Some(c"0"), SYSTEM, Switch);

    RFC1867 = (c"apc.rfc1867", Some(c"0"), SYSTEM, Switch);
    RFC1867_PREFIX = (c"apc.rfc1867_prefix", Some(c"upload_"), SYSTEM, Text);
    RFC1867_NAME = (c"apc.rfc1867_name", Some(c"APC_UPLOAD_PROGRESS"), SYSTEM, Text);
    RFC1867_FREQ = (c"apc.rfc1867_freq", Some(c"0"), SYSTEM, BytesOrPercent);
    RFC1867_TTL = (c"apc.rfc1867_ttl", Some(c"3600"), SYSTEM, SECONDS);
}

settings! { OF_OPCACHE:
    OPCACHE_ENABLE = (c"opcache.enable", Some(c"1"), ANYWHERE, OffSwitch);
    OPCACHE_ENABLE_CLI = (c"opcache.enable_cli", Some(c"0"), SYSTEM, Switch);
    USE_CWD = (c"opcache.use_cwd", Some(c"1"), SYSTEM, Switch);
    VALIDATE_TIMESTAMPS = (c"opcache.validate_timestamps", Some(c"1"), ANYWHERE, Switch);
    VALIDATE_PERMISSION = (c"opcache.validate_permission", Some(c"0"), SYSTEM, Switch);
    VALIDATE_ROOT = (c"opcache.validate_root", Some(c"0"), SYSTEM, Switch);
    DUPS_FIX = (c"opcache.dups_fix", Some(c"0"), ANYWHERE, Switch);
    REVALIDATE_PATH = (c"opcache.revalidate_path", Some(c"0"), ANYWHERE, Switch);
    LOG_VERBOSITY_LEVEL = (c"opcache.log_verbosity_level", Some(c"1"), SYSTEM, ANY);
    MEMORY_CONSUMPTION = (c"opcache.memory_consumption", Some(c"128"), SYSTEM, Segment);
    INTERNED_STRINGS_BUFFER = (c"opcache.interned_strings_buffer", Some(c"8"), SYSTEM, Megabytes);
    MAX_ACCELERATED_FILES = (c"opcache.max_accelerated_files", Some(c"10000"), SYSTEM, Number(200, 1_000_000));
    MAX_WASTED_PERCENTAGE = (c"opcache.max_wasted_percentage", Some(c"5"), SYSTEM, Number(1, 50));
    CONSISTENCY_CHECKS = (c"opcache.consistency_checks", Some(c"0"), ANYWHERE, COUNT);
    FORCE_RESTART_TIMEOUT = (c"opcache.force_restart_timeout", Some(c"180"), SYSTEM, ANY);
    REVALIDATE_FREQ = (c"opcache.revalidate_freq", Some(c"2"), ANYWHERE, SECONDS);
    PREFERRED_MEMORY_MODEL = (c"opcache.preferred_memory_model", Some(c""), SYSTEM, Choice(&["", "mmap", "shm", "posix"]));
    BLACKLIST_FILENAME = (c"opcache.blacklist_filename", Some(c""), SYSTEM, Text);
    MAX_FILE_SIZE = (c"opcache.max_file_size", Some(c"0"), SYSTEM, COUNT);
    ERROR_LOG = (c"opcache.error_log", Some(c""), SYSTEM, Text);
    PROTECT_MEMORY = (c"opcache.protect_memory", Some(c"0"), SYSTEM, Switch);
    SAVE_COMMENTS = (c"opcache.save_comments", Some(c"1"), SYSTEM, Switch);
    RECORD_WARNINGS = (c"opcache.record_warnings", Some(c"0"), SYSTEM, Switch);
    ENABLE_FILE_OVERRIDE = (c"opcache.enable_file_override", Some(c"0"), SYSTEM, Switch);
    OPTIMIZATION_LEVEL = (c"opcache.optimization_level", Some(c"0x7FFEBFFF"), SYSTEM, ANY);
    LOCKFILE_PATH = (c"opcache.lockfile_path", Some(c"/tmp"), SYSTEM, Text);
    FILE_CACHE = (c"opcache.file_cache", None, SYSTEM, Text);
    FILE_CACHE_ONLY = (c"opcache.file_cache_only", Some(c"0"), SYSTEM, Switch);
    FILE_CACHE_CONSISTENCY_CHECKS = (c"opcache.file_cache_consistency_checks", Some(c"1"), SYSTEM, Switch);
    FILE_UPDATE_PROTECTION = (c"opcache.file_update_protection", Some(c"2"), ANYWHERE, ANY);
    OPT_DEBUG_LEVEL = (c"opcache.opt_debug_level", Some(c"0"), SYSTEM, ANY);
    RESTRICT_API = (c"opcache.restrict_api", Some(c""), SYSTEM, Text);
    HUGE_CODE_PAGES = (c"opcache.huge_code_pages", Some(c"0"), SYSTEM, Switch);
    PRELOAD = (c"opcache.preload", Some(c""), SYSTEM, Text);
    PRELOAD_USER = (c"opcache.preload_user", Some(c""), SYSTEM, Text);
    JIT = (c"opcache.jit", Some(if cfg!(jit_disabled_by_default) { c"disable" } else { c"tracing" }), ANYWHERE, Text);
    JIT_BUFFER_SIZE = (c"opcache.jit_buffer_size", Some(if cfg!(jit_disabled_by_default) { c"64M" } else { c"0" }), SYSTEM, ANY);
}
