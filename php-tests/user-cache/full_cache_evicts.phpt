--TEST--
A full cache drops cold entries one at a time, and keeps what is used or protected
--INI--
apc.shm_size=2M
hearth.keep_prefixes="lock:, buffer:"
--FILE--
<?php
require __DIR__ . '/../support.inc';
apcu_store(['hot' => 1, 'marker' => null, 'lock:a' => 1, 'cold' => 1]);
for ($i = 0, $fewest = PHP_INT_MAX; $i < 20000; $i++) {
    apcu_store("filler:$i", str_repeat('x', 1000)) && apcu_fetch('hot') && apcu_exists('marker') || exit("lost at $i");
    $fewest = $i > 3000 ? min($fewest, apcu_cache_info(true)['num_entries']) : $fewest;
}
show(apcu_exists(['lock:a', 'cold']), $fewest > 1700, apcu_cache_info(true)['expunges'], apcu_store('quarter', str_repeat('q', 1 << 19)));
for ($kept = 0; apcu_store("buffer:$kept", str_repeat('x', 1000)); $kept++);
show($kept > 1700, iterator_count(new APCUIterator('/^buffer:/', APC_ITER_KEY)) === $kept);
--EXPECTF--
{"lock:a":true} true 0 true

Warning: apcu_store(): The cache is full of keys that hearth.keep_prefixes protects. Raise apc.shm_size, or delete some in %s
true true
