--TEST--
A low apc.entries_hint does not leave long chains
--INI--
apc.entries_hint=1
--FILE--
<?php
require __DIR__ . '/../support.inc';
for ($i = 0; $i < 100_000; $i++) { apcu_store("k$i", $i); }
$info = apcu_cache_info(true);
show($info['num_entries'], $info['num_slots'] > 70_000);
--EXPECT--
100000 true
