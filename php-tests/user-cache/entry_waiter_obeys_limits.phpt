--TEST--
A waiter handles signals and stops at max_execution_time
--FILE--
<?php
require __DIR__ . '/../support.inc';
$owner = spawn(fn () => apcu_entry('stuck', fn () => apcu_store('started', 1) && await_key('release')));
await_key('started');
in_child(function () {
    pcntl_async_signals(true);
    pcntl_signal(SIGALRM, fn () => throw new RuntimeException('alarm'));
    pcntl_alarm(1);
    attempt(fn () => apcu_entry('stuck', fn () => 'computed'));
});
register_shutdown_function(fn () => apcu_store('release', 1) && join_all($owner));
set_time_limit(1);
apcu_entry('stuck', fn () => 'computed');
--EXPECTF--
RuntimeException: alarm

Fatal error: Maximum execution time of 1 second exceeded in %s
