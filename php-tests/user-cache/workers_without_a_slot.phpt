--TEST--
Workers beyond hearth.max_workers get copies, and the same results
--INI--
hearth.max_workers=2
--FILE--
<?php
require __DIR__ . '/../support.inc';
$values = ['rows' => [['a' => 1], ['b' => str_repeat('b', 300)]], 'text' => str_repeat('t', 9000), 'object' => new ArrayObject([1]), 'float' => 0.5];
apcu_store($values);
$held = apcu_fetch('rows');
$work = function () use ($values, $held) {
    for ($i = 0; $i < 300; $i++) {
        apcu_fetch(array_keys($values)) == $values && $held === $values['rows'] && apcu_store('text', $values['text']) || exit(1);
        apcu_inc('sum');
    }
    apcu_entry('once', fn () => 7) === 7 && iterator_count(new APCUIterator('/^rows/')) === 1 || exit(2);
};
join_all(...array_map(fn () => spawn($work), range(1, 20)));
show(apcu_fetch('sum'));
--EXPECT--
6000
