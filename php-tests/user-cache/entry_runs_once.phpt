--TEST--
apcu_entry runs one callback for many waiters, and blocks no other key
--FILE--
<?php
require __DIR__ . '/../support.inc';
$compute = function () { apcu_inc('calls'); await_key('go'); return apcu_entry('inner', fn ($key) => "$key value"); };
$children = array_map(fn () => spawn(fn () => apcu_entry('slow', $compute) === 'inner value' || exit(1)), range(1, 6));
await_key('calls');
usleep(200_000);
show(apcu_entry('other', fn () => 1), apcu_store('go', 1));
join_all(...$children);
show(apcu_fetch('calls'), apcu_entry('self', fn () => apcu_entry('self', fn () => 'first') . ' second'), apcu_fetch('self'));
show(apcu_entry('null', fn () => null), apcu_entry('null', fn () => 1), apcu_entry('upper', 'strtoupper', 9), apcu_key_info('upper')['ttl']);
--EXPECT--
1 true
1 "first second" "first"
null null "UPPER" 9
