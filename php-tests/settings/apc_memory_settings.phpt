--TEST--
APC's settings for the user cache take effect
--FILE--
<?php
require __DIR__ . '/../support.inc';
$mapped = fn (string $name) => "show(count(preg_grep('~$name~', file('/proc/self/maps'))), apcu_store('a', 1));";
$slots = 'show(apcu_cache_info(true)["num_slots"]);';
$idle = 'for ($i = 0; $i < 1500; $i++) { $i === 500 && usleep(2_100_000); apcu_store("k$i", str_repeat("x", 1000)); } show(apcu_cache_info(true)["ttl"], hearth_status()["user_cache"]["evicted_idle"] > 400);';
$cases = [
    [['apc.shm_size=8M', 'apc.shm_segments=3'], 'show(round(apcu_sma_info()["seg_size"] / 2 ** 20));'],
    [['apc.user_entries_hint=12000'], $slots],
    [['apc.user_entries_hint=12000', 'apc.entries_hint=24000'], $slots],
    [['apc.shm_size=1M', 'apc.ttl=1'], $idle],
    [['apc.shm_size=1M', 'apc.ttl=1', 'apc.user_ttl=99'], $idle],
    [['apc.mmap_file_mask=' . scratch('apc.XXXXXX')], $mapped(scratch('apc') . '\.\w{6} .deleted')],
    [['apc.mmap_file_mask=/apc.shm.XXXXXX'], $mapped('/dev/shm/apc\.shm\.\w{6} .deleted')],
    [['apc.mmap_file_mask=/dev/zero'], $mapped('apc')],
    [['apc.mmap_file_mask=/tmp/apc'], $mapped('apc')],
    [['apc.coredump_unmap=1'], 'show(preg_match_all("/ sh .* dd /", file_get_contents("/proc/self/smaps")));'],
    [['apc.coredump_unmap=0'], 'show(preg_match_all("/ sh .* dd /", file_get_contents("/proc/self/smaps")));'],
    [['apc.slam_defense=1', 'apc.use_request_time=1'], 'apcu_store("k", 1); in_child(fn () => show(apcu_store("k", 2), apcu_store("other", 2))); show(apcu_fetch("k"));'],
];
foreach ($cases as [$settings, $code]) {
    echo php(['hearth.protect_values=0', 'opcache.enable=0', ...$settings], $code);
}
--EXPECT--
24.0
12000
24000
1 true
99 false
1 true
1 true
0 true
Warning: Hearth: apc.mmap_file_mask "/tmp/apc" cannot be used: it must end in XXXXXX. Using anonymous memory in Unknown on line 0
0 true
1
0
false true
1
