--TEST--
The cache still works in shutdown functions after a copy ran out of memory
--INI--
memory_limit=64M
apc.shm_size=4M
--FILE--
<?php
require __DIR__ . '/../support.inc';
apcu_store('large', range(1, 200_000));
register_shutdown_function(fn () => show(ini_set('memory_limit', '64M'), apcu_store('after', [1]), count(apcu_fetch('large')), apcu_fetch('after')));
ini_set('memory_limit', '4M');
apcu_fetch('large');
--EXPECTF--
Fatal error: Allowed memory size of 4194304 bytes exhausted %s
"4M" true 200000 [1]
