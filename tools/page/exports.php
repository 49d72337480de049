<?php

/** The totals and checks for programs: as JSON, and as metrics for Prometheus. Neither holds a key or a path. */

declare(strict_types=1);

namespace Hearth\Status;

use Hearth\Checks\Facts;
use Hearth\Checks\Finding;

/** The figures that only go up, until the cache is cleared. */
const COUNTERS = [
    'user_cache' => [
        'hits' => 'Fetches that found their key.',
        'misses' => 'Fetches that did not find their key.',
        'stores' => 'Values that were stored.',
        'refused_stores' => 'Stores that failed for want of room.',
        'found_full' => 'Stores that had to evict other entries.',
        'evicted_cold' => 'Entries that were evicted because they were the least used.',
        'evicted_idle' => 'Entries that were evicted after sitting unread for longer than apc.ttl.',
        'expired' => 'Entries that were removed after their TTL.',
        'recovered_workers' => 'Workers that died and were cleaned up after.',
    ],
    'script_cache' => [
        'hits' => 'Includes that were served from the cache.',
        'misses' => 'Includes that had to compile their file.',
        'excluded' => 'Includes of files that a setting keeps out of the cache.',
        'file_cache_reads' => 'Scripts that were read from opcache.file_cache instead of being compiled.',
        'file_cache_writes' => 'Scripts that were written to opcache.file_cache.',
        'resets' => 'Resets that were asked for.',
        'renewals_for_memory' => 'Times that the cache started afresh because its memory was full.',
        'renewals_for_keys' => 'Times that the cache started afresh because it had no room for more file names.',
    ],
    'preload' => [
        'runs' => 'Runs of the script of opcache.preload, for this pool.',
        'failures' => 'Runs of it that failed.',
    ],
    'follower' => [
        'changes' => 'Changes of followed keys that Redis has announced.',
        'dropped' => 'Local copies that followers have removed.',
        'resets' => 'Connections to Redis and flushes of it. Each drops all followed keys.',
        'refused_stores' => 'Stores of followed keys that were refused, since the value might be stale.',
    ],
];

const GAUGES = [
    'user_cache' => [
        'enabled' => '1 if there is a user cache.',
        'shared' => '1 if it is a named segment.',
        'copies_arrays' => '1 if this process must copy arrays, since it could not map the segment at its address.',
        'start_time' => 'When the cache was made or last cleared, in Unix seconds.',
        'workers' => 'Processes that hold one of the places of hearth.max_workers.',
        'entries' => 'Keys in the cache.',
        'overdue_entries' => 'Deleted entries that a request has held for longer than apc.gc_ttl.',
        'total_bytes' => 'The size of the user cache.',
        'free_bytes' => 'Memory that holds nothing. Near 0 is normal for a busy cache.',
        'available_bytes' => 'Free memory, and that of entries which nobody has used lately.',
        'index_bytes' => 'Memory of the index of keys.',
        'used_bytes' => 'Memory of the entries.',
        'lendable_array_bytes' => 'Memory of the arrays that can be fetched without a copy.',
        'kept_bytes' => 'Memory of the entries that hearth.keep_prefixes protects.',
        'retired_bytes' => 'Memory of deleted entries that a request still holds.',
        'stranded_bytes' => 'Memory held for forked children beyond hearth.max_workers.',
    ],
    'script_cache' => [
        'enabled' => '1 if scripts are cached, by Hearth or by OPcache.',
        'start_time' => 'When the cache was made, in Unix seconds.',
        'scripts' => 'Files in the cache.',
        'keys' => 'Names that lead to those files.',
        'max_keys' => 'The most names that the cache can hold.',
        'full' => '1 if further scripts run uncached.',
        'generations' => 'Sets of compiled code in memory: the current one, and those that older requests still run.',
        'total_bytes' => 'The size of the script cache.',
        'free_bytes' => 'Memory that is left for more code.',
        'used_bytes' => 'Memory of current code and strings.',
        'wasted_bytes' => 'Memory of outdated code.',
        'strings' => 'Strings that scripts share.',
        'string_bytes' => 'Memory of those strings.',
        'max_string_bytes' => 'The most memory that those strings may take.',
    ],
    'preload' => [
        'loaded_at' => 'When the code that is serving was preloaded, in Unix seconds. 0 if none is.',
        'classes' => 'Preloaded classes.',
        'functions' => 'Preloaded functions.',
        'scripts' => 'Preloaded files.',
        'bytes' => 'Memory of the preloaded code.',
    ],
    'follower' => [
        'up' => '1 if every follower is running and hears from Redis.',
        'followers' => 'Namespaces that have followed keys.',
        'prefixes' => 'Followed prefixes.',
        'lag_microseconds' => 'The latest round trip to Redis, behind all changes that were on their way.',
        'silence_milliseconds' => 'The time since the follower was last known to be up to date.',
    ],
];

/**
 * Any other text than these might be a path or an error's message.
 *
 * @param array<mixed> $figures
 * @return array<mixed>
 */
function withoutTexts(array $figures): array
{
    $isPublic = static fn (mixed $figure, string|int $name): bool
        => !is_string($figure) || $name === 'version' || $name === 'state';
    $inside = static fn (mixed $figure): mixed => is_array($figure) ? withoutTexts($figure) : $figure;
    return array_map($inside, array_filter($figures, $isPublic, ARRAY_FILTER_USE_BOTH));
}

function json(Facts $facts): string
{
    $public = static fn (Finding $finding): array => [
        'id' => $finding->id, 'problem' => $finding->problem, 'fix' => $finding->fix, 'setting' => $finding->setting,
    ];
    $figures = withoutTexts($facts->status) + ['checks' => array_map($public, Finding::all($facts))];
    return json_encode($figures, JSON_PRETTY_PRINT | JSON_THROW_ON_ERROR);
}

/** @param array<string, int> $samples by their labels */
function metric(string $name, string $type, string $help, array $samples): string
{
    $lines = "# HELP hearth_$name $help\n# TYPE hearth_$name $type\n";
    foreach ($samples as $labels => $value) {
        $lines .= "hearth_$name$labels $value\n";
    }
    return $lines;
}

function prometheus(Facts $facts): string
{
    $failed = array_map(static fn (Finding $finding): string => "{check=\"$finding->id\"}", Finding::all($facts));
    $lines = metric('failed_checks', 'gauge', 'Health checks that fail.', ['' => count($failed)])
        . metric('check_failed', 'gauge', '1 for each kind of health check that fails.', array_fill_keys($failed, 1));
    foreach ([['counter', '_total', COUNTERS], ['gauge', '', GAUGES]] as [$type, $suffix, $caches]) {
        foreach ($caches as $cache => $helps) {
            /** @var array<string, int|bool> $figures */
            $figures = $facts->status[$cache] ?? [];
            foreach (array_intersect_key($helps, $figures) as $name => $help) {
                $lines .= metric("{$cache}_$name$suffix", $type, $help, ['' => (int) $figures[$name]]);
            }
        }
    }
    return $lines;
}
