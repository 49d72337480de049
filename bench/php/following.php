<?php

// Times a followed key against Redis, and prints the figures as JSON. Usage: php following.php PORT hits|drops
// It needs a follower of the prefix app: on its segment.

declare(strict_types=1);

require __DIR__ . '/measure.php';

/** @return array{float, float} ns for phpredis's GET, and for a fetch of the followed copy */
function hits(Redis $redis): array
{
    $changes = hearth_status()['follower']['changes'];
    $redis->set('app:hit', str_repeat('v', 100));
    while (hearth_status()['follower']['changes'] === $changes) {
        usleep(100);
    }
    apcu_entry('app:hit', $redis->get(...));
    $local = measure(static function (int $n): void {
        while ($n--) {
            apcu_fetch('app:hit') ?: throw new RuntimeException('the copy is gone');
        }
    });
    $remote = measure(static function (int $n) use ($redis): void {
        while ($n--) {
            $redis->get('app:hit') ?: throw new RuntimeException('the key is gone');
        }
    });
    return [$remote, $local];
}

/** @return list<float> ms from just before each SET is sent until the local key is seen to be gone, in order */
function drops(Redis $redis): array
{
    $times = [];
    for ($write = 0; $write < 5000; $write++) {
        apcu_entry('app:drop', $redis->get(...));
        // Everybody is asleep again, as between a site's writes.
        usleep(500);
        apcu_exists('app:drop') ?: throw new RuntimeException('the copy was not stored');
        $start = hrtime(true);
        $redis->set('app:drop', (string) $write);
        while (apcu_exists('app:drop')) {
            usleep(1);
        }
        $times[] = (hrtime(true) - $start) / 1e6;
    }
    sort($times);
    return $times;
}

$redis = new Redis();
$redis->connect('127.0.0.1', (int) $argv[1]);
echo json_encode($argv[2] === 'hits' ? hits($redis) : drops($redis));
