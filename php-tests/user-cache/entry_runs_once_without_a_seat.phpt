--TEST--
apcu_entry() runs its callback once among workers beyond hearth.max_workers, and a waiter takes over from a dead one
--INI--
hearth.max_workers=1
--FILE--
<?php
require __DIR__ . '/../support.inc';
apcu_store('seat', 'taken');
$compute = function () {
    usleep(300000);
    apcu_inc('runs') === 1 && exit(0);
    return apcu_entry('slow', fn () => 'value');
};
join_all(...array_map(fn () => spawn(fn () => apcu_entry('slow', $compute) === 'value' || exit(1)), range(1, 20)));
show(apcu_fetch('runs'));
--EXPECT--
2
