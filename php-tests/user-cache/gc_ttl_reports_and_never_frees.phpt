--TEST--
A deleted value that is held past apc.gc_ttl is reported, and stays intact
--INI--
apc.gc_ttl=1
apc.shm_size=2M
--FILE--
<?php
require __DIR__ . '/../support.inc';
apcu_store('a', str_repeat('a', 5000));
$held = apcu_fetch('a');
apcu_delete('a');
show(hearth_status()['user_cache']['overdue_entries']);
usleep(2_100_000);
in_child(refill(...));
show(hearth_status()['user_cache']['overdue_entries'], $held === str_repeat('a', 5000));
--EXPECT--
0
1 true
