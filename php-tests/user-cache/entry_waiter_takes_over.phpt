--TEST--
A waiter takes over when the owner is killed, throws, exits or hits a fatal error
--FILE--
<?php
require __DIR__ . '/../support.inc';
$endings = [
    'killed' => fn () => posix_kill(getmypid(), SIGKILL),
    'throws' => fn () => throw new Exception(),
    'exits' => function () { exit; },
    'times out' => function () { set_time_limit(1); while (true); },
];
foreach ($endings as $key => $end) {
    $owner = spawn(function () use ($key, $end) {
        ini_set('display_errors', '0');
        // The claim must be given up before this runs, not after.
        register_shutdown_function(fn () => await_key($key));
        try {
            apcu_entry($key, function () use ($key, $end) { apcu_store("$key started", 1); usleep(100_000); $end(); });
        } catch (Exception) {
        }
    });
    await_key("$key started");
    show(apcu_entry($key, fn () => "$key: the waiter's"));
    pcntl_waitpid($owner, $status);
}
--EXPECT--
"killed: the waiter's"
"throws: the waiter's"
"exits: the waiter's"
"times out: the waiter's"
