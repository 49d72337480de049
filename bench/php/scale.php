<?php

// Fills the cache with $argv[1] counters, then overfills it, and prints what that took as JSON.

declare(strict_types=1);

/** Nanoseconds per call, less the loop and its key. */
function measure(int $count, Closure $call): float
{
    $time = static function (Closure $call) use ($count): int {
        for ($start = hrtime(true), $i = 0; $i < $count; $i++) {
            $call('item:' . $i * 7919 % $count);
        }
        return hrtime(true) - $start;
    };
    return ($time($call) - $time(static fn (string $key): string => $key)) / $count;
}

$count = (int) $argv[1];
$figures = ['ns per new key' => measure($count, static fn (string $key): bool => apcu_store($key, 1))];
$figures['ns per fetch'] = measure($count, static fn (string $key): mixed => apcu_fetch($key));
// Not by `avail_mem`, which counts cold entries as available.
$free = function_exists('hearth_status')
    ? hearth_status()['user_cache']['free_bytes']
    : apcu_sma_info(true)['avail_mem'];
$figures['bytes per entry'] = (apcu_sma_info(true)['seg_size'] - $free) / apcu_cache_info(true)['num_entries'];

for ($times = [], $text = str_repeat('x', 100), $i = 0; $i < 2 * $count; $i++) {
    $start = hrtime(true);
    apcu_store("more:$i", $text);
    $times[] = hrtime(true) - $start;
}
$times = array_slice($times, $count);
sort($times);
echo json_encode($figures + [
    'ns per store in a full cache, median' => $times[$count >> 1],
    'ns per store in a full cache, mean' => array_sum($times) / $count,
    'ns per store in a full cache, 99.99%' => $times[(int) ($count * 0.9999)],
    'ns per store in a full cache, slowest' => end($times),
]);
