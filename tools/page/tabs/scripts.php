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
    $order = isset($columns[text($_GET, 'order')]) ? text($_GET, 'order') : 'hits';
    $matches = static fn (array $script): bool => str_contains($script['full_path'], text($_GET, 'q'));
    $found = array_filter($status['scripts'], $matches);
    $direction = $order === 'full_path' ? 1 : -1;
    usort($found, static fn (array $a, array $b): int => ($a[$order] <=> $b[$order]) * $direction);
    $row = static fn (array $script): array => [
        printable($script['full_path']), bytes($script['memory_consumption']), number_format($script['hits']),
        duration(time() - $script['last_used_timestamp']),
        action($access, 'invalidate', 'Invalidate', $script['full_path']),
    ];
    $rows = array_map($row, array_slice($found, (page() - 1) * PAGE_SIZE, PAGE_SIZE));
    $reset = action($access, 'reset', 'Reset', '', 'Compile every script again?');
    return listing('scripts', count($found), table([...$columns, ''], $rows, $order), $reset);
}
