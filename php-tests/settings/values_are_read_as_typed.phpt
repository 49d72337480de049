--TEST--
Sizes and switches are read as people type them
--FILE--
<?php
require __DIR__ . '/../support.inc';
foreach (['64M', '64m', '64', '"64 MB"', "'64MiB'", '65536k', '0.0625g', '67108864'] as $size) {
    echo php(["apc.shm_size=$size", "opcache.memory_consumption=$size"], 'show(round(apcu_sma_info(true)["seg_size"] / 2 ** 20), hearth_status()["script_cache"]["total_bytes"] >> 20);');
}
foreach (['On', '"on"', 'yes', 'TRUE', 'Off', '"no"', '0'] as $switch) {
    echo trim(php(["apc.enabled=$switch"], 'show(apcu_enabled());')), ' ';
}
--EXPECT--
64.0 64
64.0 64
64.0 64
64.0 64
64.0 64
64.0 64
64.0 64
64.0 64
true true true true false false false
