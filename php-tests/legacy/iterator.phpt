--TEST--
APCIterator takes the cache's name first, as Nextcloud passes it
--FILE--
<?php
require __DIR__ . '/../support.inc';
apcu_store(['app/a' => 1, 'app/b' => 2, 'other' => 3]);
show(iterator_to_array(new APCIterator('user', '/^app\//', APC_ITER_VALUE)), apcu_delete(new APCIterator('user', '/^app\//', APC_ITER_KEY)));
show(array_keys(iterator_to_array(new APCIterator('user'))));
--EXPECT--
{"app/a":{"value":1},"app/b":{"value":2}} true
["other"]
