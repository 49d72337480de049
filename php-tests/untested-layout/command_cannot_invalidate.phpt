--TEST--
On an untested version the command works on the user cache, and says that there are no scripts to invalidate
--FILE--
<?php
require __DIR__ . '/../support.inc';
$command = [PHP_BINARY, __DIR__ . '/../../bin/hearth', '--segment', scratch('segment')];
foreach ([['set', 'a', 'b'], ['get', 'a'], ['invalidate', '--all']] as $arguments) {
    passthru(implode(' ', array_map('escapeshellarg', [...$command, ...$arguments])) . ' 2>&1');
}
--EXPECTF--
stored 1
b
hearth: Hearth caches no scripts on PHP 8.%s
