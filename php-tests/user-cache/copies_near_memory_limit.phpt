--TEST--
Close to memory_limit a copy is made after its entry has been let go, and takes no more than the value
--FILE--
<?php
require __DIR__ . '/../support.inc';
$values = ['rows' => [['a' => 1], ['a' => 2.5]], 'text' => 'short', 'object' => (object) ['a' => [1]], 'hooked' => new ArrayObject([1]),
    'repeats' => array_fill(0, 2000, str_repeat('x', 50_000))];
apcu_store($values);
apcu_fetch(array_keys($values));
foreach (['64M', '4M'] as $limit) {
    ini_set('memory_limit', $limit);
    $copies = array_column(iterator_to_array(new APCUIterator()), 'value', 'key');
    show($copies == $values, apcu_fetch(array_keys($values)) == $values);
}
--EXPECT--
true true
true true
