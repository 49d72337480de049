--TEST--
The array forms keep APCu's shapes, without its bugs on numeric and repeated keys
--FILE--
<?php
require __DIR__ . '/../support.inc';
show(apcu_store(['a' => 1, 7 => null, 'f' => false]), apcu_add(['a' => 2, 7 => 2, 'b' => 2]));
$hits = apcu_fetch(['a', '7', 'none', 'f'], $success);
show($hits, $success, array_key_exists(7, $hits));
show(apcu_exists(['a', 'a', '7', 'none']), apcu_delete(['a', 'none']), apcu_store('no value'));
show(apcu_fetch(7, $success), $success, apcu_fetch(null, $success), $success, apcu_exists(7));
show(apcu_fetch(['b', 5]), apcu_store(5, 1), apcu_delete(5));
--EXPECTF--
[] {"a":-1,"7":-1}
{"a":1,"7":null,"f":false} true true
{"a":true,"7":true} ["none"] false
null true false false true

Warning: apcu_fetch(): apc_fetch() expects a string or array of strings. in %s

Warning: apcu_store(): apc_store expects key parameter to be a string or an array of key/value pairs. in %s

Warning: apcu_delete(): apc_delete() expects a string, array of strings, or APCIterator instance in %s
{"b":2} false false
