--TEST--
Strings and plain arrays are lent, and the engine copies them on write
--FILE--
<?php
require __DIR__ . '/../support.inc';
apcu_store(['text' => str_repeat('é', 500_000), 'rows' => array_map(fn ($i) => ['id' => $i, 'name' => "n$i"], range(0, 9999))]);
$before = memory_get_usage();
[$text, $rows] = [apcu_fetch('text'), apcu_fetch('rows')];
show(memory_get_usage() - $before < 2000);
$text[0] = 'x';
$rows[5]['name'] .= '!';
next($rows[6]); sort($rows[7]); array_shift($rows[8]);
foreach ($rows[9] as &$field) { $field = null; }
show($rows[5], apcu_fetch('rows')[5], apcu_fetch('rows')[9], apcu_fetch('text')[0] === "\xc3");
--EXPECT--
true
{"id":5,"name":"n5!"} {"id":5,"name":"n5"} {"id":9,"name":"n9"} true
