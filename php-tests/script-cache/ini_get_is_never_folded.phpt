--TEST--
ini_get() in a cached script gives the value, whether or not dl() is allowed
--FILE--
<?php
require __DIR__ . '/../support.inc';
$code = 'show(ini_get("memory_limit"), ini_get("allow_url_fopen"), ini_get("no.such"), ini_get("enable_dl"), script_hits(__FILE__));';
echo php(['enable_dl=0', 'memory_limit=77M', 'allow_url_fopen=1'], $code), php(['enable_dl=1', 'memory_limit=78M', 'allow_url_fopen=0'], $code);
--EXPECT--
"77M" "1" false "0" 0
"78M" "0" false "1" 0
