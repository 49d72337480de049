--TEST--
apc.preload_path loads .data files, and skips damaged ones
--FILE--
<?php
require __DIR__ . '/../support.inc';
$files = ['a.b.data' => serialize([1]) . "\n", 'n.data' => 'i:5;', 'o.data' => serialize((object) ['p' => 1]), 'bad.data' => 'a:5:{', 'other.txt' => 'i:1;'];
array_map(fn ($name, $text) => scratch("data/$name", $text), array_keys($files), $files);
echo php(['apc.preload_path=' . scratch('data')], 'show(apcu_fetch(["a.b", "o", "bad", "other"]), apcu_inc("n"));');
--EXPECTF--
Hearth: apc.preload_path: skipped "%s/bad.data", which cannot be read, unserialized or stored
{"a.b":[1],"o":{"p":1}} 6
