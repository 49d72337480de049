<?php

declare(strict_types=1);

namespace Hearth\Checks;

/** The user cache has room for its values and its workers. */
final class UserCacheRoom implements Check
{
    public function run(Facts $facts): iterable
    {
        $problems = array_filter([
            'Entries are being evicted while more than one fetch in ten misses.' => $facts->user('evicted_cold') > 1000
                && $facts->user('misses') > 0.1 * ($facts->user('hits') + $facts->user('misses')),
            'Values have been refused for want of room.' => $facts->user('refused_stores') > 0,
            'Keys that cannot be evicted fill half the cache.'
                => $facts->user('kept_bytes') > $facts->user('total_bytes') / 2,
        ]);
        if ($problems !== []) {
            $size = intdiv($facts->user('total_bytes'), max(1, (int) ($facts->settings['apc.shm_segments'] ?? 1)));
            $problem = implode(' ', array_keys($problems));
            yield Finding::curedBy('apc.shm_size', doubled($size) . 'M', 'user-cache-small', $problem);
        }
        $slots = (int) ($facts->settings['hearth.max_workers'] ?? 0);
        if ($slots > 0 && $facts->user('workers') > 0.9 * $slots) {
            yield Finding::curedBy('hearth.max_workers', 2 * $slots, 'few-workers', 'Worker slots are running out.');
        }
        if ($facts->user('overdue_entries') > 0) {
            $problem = 'A request has held deleted values for longer than apc.gc_ttl.';
            yield Finding::curedBy('request_terminate_timeout', 300, 'stuck-request', $problem);
        }
    }
}
