--TEST--
A fetched value is intact after another process deletes it and refills the cache, also in a forked child
--INI--
apc.shm_size=4M
--FILE--
<?php
require __DIR__ . '/../support.inc';
$make = fn () => ['text' => str_repeat('t', 20_000), 'rows' => array_map(fn ($i) => ["k$i" => "v$i"], range(1, 300))];
apcu_store($make());
$request = spawn(function () use ($make) {
    $before = memory_get_usage();
    $held = apcu_fetch(['text', 'rows']);
    show('borrowed', memory_get_usage() - $before < 2000);
    apcu_store('fetched', 1);
    await_key('refilled');
    show('holder', $held === $make());
    spawn(function () use ($held, $make) {
        await_key('holder ended');
        show('its child', $held === $make());
        apcu_store('child ended', 1);
    });
});
await_key('fetched');
refill();
apcu_store('refilled', 1);
join_all($request);
refill();
apcu_store('holder ended', 1);
await_key('child ended');
for ($until = time() + 10; hearth_status()['user_cache']['retired_bytes'] > 1000 && time() < $until; usleep(10_000));
show(hearth_status()['user_cache']['retired_bytes'] <= 1000);
--EXPECT--
"borrowed" true
"holder" true
"its child" true
true
