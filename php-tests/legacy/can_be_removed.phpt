--TEST--
hearth.apc_compat=0 removes APC's names, and a guarded polyfill works either way
--FILE--
<?php
require __DIR__ . '/../support.inc';
$code = 'if (!function_exists("apc_fetch")) { function apc_fetch($key) { return "polyfill"; } } apcu_store("k", "built in"); show(apc_fetch("k"), class_exists("APCIterator"), extension_loaded("apc"));';
echo php([], $code), php(['hearth.apc_compat=0'], $code);
--EXPECT--
"built in" true true
"polyfill" false false
