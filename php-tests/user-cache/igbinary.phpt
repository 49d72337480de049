--TEST--
igbinary is used through APCu's hook
--FILE--
<?php
require __DIR__ . '/../support.inc';
$code = 'apcu_store("k", $v = [new ArrayObject(range(1, 500)), "a"]); show(apcu_fetch("k") == $v, apcu_key_info("k") !== null, apcu_cache_info()["cache_list"][0]["mem_size"] < 4000);';
echo php(['extension=igbinary'], $code), php(['extension=igbinary', 'apc.serializer=igbinary'], $code);
--EXPECT--
true true false
true true true
