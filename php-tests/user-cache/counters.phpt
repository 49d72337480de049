--TEST--
Counters wrap, take integers only, and lose no increment between processes
--FILE--
<?php
require __DIR__ . '/../support.inc';
apcu_store(['max' => PHP_INT_MAX, 'text' => '5', 'float' => 5.0]);
show(apcu_inc('max') === PHP_INT_MIN, apcu_inc('text', 1, $success), $success, apcu_dec('float'), apcu_dec('new', 2));
show(apcu_inc('gone', 1, $success, -1), apcu_cas('none', 0, 1), apcu_cas('new', -2, PHP_INT_MIN), apcu_dec('zero', PHP_INT_MIN));
$work = function () {
    for ($i = 0; $i < 20000; $i++) {
        apcu_inc('sum');
        while (!apcu_cas('swapped', $old = apcu_fetch('swapped'), $old + 1));
    }
};
apcu_store('swapped', 0);
join_all(spawn($work), spawn($work), spawn($work));
show(apcu_fetch('sum'), apcu_fetch('swapped'));
--EXPECT--
true false false false -2
false false true -9223372036854775808
60000 60000
