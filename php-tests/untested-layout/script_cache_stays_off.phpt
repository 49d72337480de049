--TEST--
On an untested version Hearth caches no scripts, and warns if it was asked to
--FILE--
<?php
require __DIR__ . '/../support.inc';
$code = 'show(hearth_status()["script_cache"]["enabled"], apcu_store("a", [1]), apcu_fetch("a"));';
echo php(['hearth.script_cache=off'], $code), php(['hearth.script_cache=on'], $code);
--EXPECTF--
false true [1]
Warning: Hearth: the script cache is untested on PHP %s and stays off. Use OPcache, and set hearth.script_cache=off in Unknown on line 0
false true [1]
