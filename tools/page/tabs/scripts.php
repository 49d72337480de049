<?php

/** The files in the script cache. */

declare(strict_types=1);

namespace Hearth\Status;

function scripts(Access $access): Html
{
    $status = function_exists('opcache_get_status') ? @opcache_get_status() : false;
    if (!isset($status['scripts'])) {
        return card('Scripts', note('The script cache is off, or opcache.restrict_api or disable_functions hides it.'));
    }
    $columns = [
        'full_path' => 'Path', 'memory_consumption' => 'Size', 'hits' => 'Hits', 'last_used_timestamp' => 'Idle',
    ];
    /** @var 'full_path'|'memory_consumption'|'hits'|'last_used_timestamp' $order */
    $order = isset($columns[text($_GET, 'order')]) ? text($_GET, 'order') : 'hits';
    /** @var array<array{full_path: string, memory_consumption: int, hits: int, last_used_timestamp: int}> $all */
    $all = $status['scripts'];
    $found = array_filter($all, static fn (array $each): bool => str_contains($each['full_path'], text($_GET, 'q')));
    $direction = $order === 'full_path' ? 1 : -1;
    usort($found, static fn (array $a, array $b): int => ($a[$order] <=> $b[$order]) * $direction);
    $rows = [];
    foreach (array_slice($found, (page() - 1) * PAGE_SIZE, PAGE_SIZE) as $script) {
        $rows[] = [
            printable($script['full_path']), bytes($script['memory_consumption']), number_format($script['hits']),
            duration(time() - $script['last_used_timestamp']),
            action($access, 'invalidate', 'Invalidate', $script['full_path']),
        ];
    }
    $reset = action($access, 'reset', 'Reset', '', 'Compile every script again?');
    return listing('scripts', count($found), table([...$columns, ''], $rows, $order), $reset);
}
