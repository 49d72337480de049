--TEST--
Arguments are coerced and refused as for any built-in function
--FILE--
<?php
require __DIR__ . '/../support.inc';
show(apcu_store('a', 1, '60'), apcu_key_info('a')['ttl'], apcu_inc(12, '3'), apcu_inc('n', ttl: 9), apcu_key_info('n')['ttl']);
attempt(fn () => apcu_store('a', 1, 'soon'));
attempt(fn () => apcu_inc([]));
attempt(fn () => apcu_fetch());
attempt(fn () => apcu_clear_cache('user'));
attempt(fn () => apcu_fetch(new stdClass()));
attempt(fn () => apcu_entry('a', 'no_such_function'));
attempt(fn () => eval('declare(strict_types=1); apcu_cas("a", "1", 2);'));
--EXPECT--
true 60 3 1 9
TypeError: apcu_store(): Argument #3 ($ttl) must be of type int, string given
TypeError: apcu_inc(): Argument #1 ($key) must be of type string, array given
ArgumentCountError: apcu_fetch() expects at least 1 argument, 0 given
ArgumentCountError: apcu_clear_cache() expects exactly 0 arguments, 1 given
Error: Object of class stdClass could not be converted to string
TypeError: apcu_entry(): Argument #2 ($callback) must be a valid callback, function "no_such_function" not found or invalid function name
TypeError: apcu_cas(): Argument #2 ($old) must be of type int, string given
