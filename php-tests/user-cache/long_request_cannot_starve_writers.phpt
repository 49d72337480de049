--TEST--
A request that holds every value it ever fetched gets copies, and stores go on
--INI--
apc.shm_size=4M
--FILE--
<?php
require __DIR__ . '/../support.inc';
for ($held = [], $i = 0; $i < 3000; $i++) {
    apcu_store('k', $i % 2 ? str_repeat("$i,", 2000) : range($i, $i + 300)) || exit("store $i failed");
    $held[] = apcu_fetch('k');
}
foreach ($held as $i => $value) {
    $value === ($i % 2 ? str_repeat("$i,", 2000) : range($i, $i + 300)) || exit("value $i changed");
}
show(apcu_store('large', str_repeat('x', 1 << 20)), hearth_status()['user_cache']['retired_bytes'] <= 1 << 20);
--EXPECT--
true true
