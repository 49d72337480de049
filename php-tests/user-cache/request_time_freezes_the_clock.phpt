--TEST--
apc.use_request_time keeps an entry alive for the whole request
--INI--
apc.use_request_time=1
--FILE--
<?php
require __DIR__ . '/../support.inc';
apcu_store('a', 1, 1);
usleep(2_100_000);
apcu_store('b', 1);
show(apcu_fetch('a'), ini_set('apc.use_request_time', '0'), apcu_fetch('a'));
--EXPECT--
1 "1" false
