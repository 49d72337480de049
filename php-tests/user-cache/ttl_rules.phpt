--TEST--
TTLs: expiry, touch, extremes, and memory that comes back unasked
--FILE--
<?php
require __DIR__ . '/../support.inc';
$free = apcu_sma_info(true)['avail_mem'];
apcu_store(['brief' => str_repeat('x', 1 << 20), 'count' => 5, 'renewed' => 1, 'endless' => 1], null, 1);
apcu_store('past', 1, -1);
apcu_store('far', 1, PHP_INT_MAX);
show(hearth_touch('renewed', 100), hearth_touch('endless', 0), hearth_touch('none', 5), hearth_touch('past', 5));
show(apcu_exists('past'), apcu_key_info('far')['ttl'] === PHP_INT_MAX, abs(apcu_key_info('far')['creation_time'] - time()) <= 1);
usleep(2_100_000);
show(array_keys(apcu_exists(['brief', 'count', 'renewed', 'endless', 'far'])), apcu_key_info('renewed')['ttl']);
show(apcu_cas('count', 5, 6), apcu_inc('count'), $free - apcu_sma_info(true)['avail_mem'] < 1000);
--EXPECT--
true true false false
false true true
["renewed","endless","far"] 100
false 1 true
