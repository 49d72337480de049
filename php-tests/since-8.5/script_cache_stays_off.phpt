--TEST--
On an untested version scripts are left to OPcache, with a warning if Hearth was asked to cache them
--FILE--
<?php
require __DIR__ . '/../support.inc';
$code = 'show(hearth_status()["script_cache"]["state"], opcache_is_script_cached(__FILE__), apcu_store("a", [1]), apcu_fetch("a"));';
echo php(['hearth.script_cache=auto'], $code), php(['hearth.script_cache=on'], $code);
--EXPECTF--
"left to OPcache" true true [1]
Warning: Hearth: the script cache is untested on PHP %s and stays off. Use OPcache, and set hearth.script_cache=off in Unknown on line 0
"left to OPcache" true true [1]
