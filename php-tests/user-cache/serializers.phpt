--TEST--
PHP's serializer is the default, and an unknown name is a warning
--FILE--
<?php
require __DIR__ . '/../support.inc';
$code = 'apcu_store("k", $v = [new ArrayObject(range(1, 500)), "a"]); show(apcu_fetch("k") == $v, apcu_key_info("k") !== null, apcu_cache_info()["cache_list"][0]["mem_size"] < 4000);';
echo php([], $code), php(['apc.serializer=nonsense'], $code);
echo php(['apc.serializer=default'], 'show(@apcu_store("k", [STDIN]), apcu_store("k", [1]), ini_get("apc.serializer"));');
--EXPECT--
true true false
Warning: Hearth: apc.serializer names "nonsense", which no loaded extension provides. Using "php" in Unknown on line 0
true true false
false true "default"
