--TEST--
Workers that never end their request leave loans and memory to a fresh process
--FILE--
<?php
require __DIR__ . '/../support.inc';
function copied_bytes(): int
{
    apcu_store('routes', array_map(fn ($i) => ['path' => "/$i/" . mt_rand(), 'methods' => ['GET']], range(1, 1000)));
    $before = memory_get_usage();
    $routes = apcu_fetch('routes');
    return memory_get_usage() - $before;
}
$residents = [];
foreach (range(1, 5) as $number) {
    $residents[] = spawn(function () use ($number) {
        for ($version = 0; $version < 40; $version++) {
            copied_bytes();
        }
        apcu_store("idle:$number", true);
        await_key('stop');
    });
    await_key("idle:$number");
}
in_child(fn () => show(copied_bytes() < 1000, copied_bytes() < 1000));
show(apcu_store('large', str_repeat('x', 24 << 20)), apcu_store('stop', true));
join_all(...$residents);
--EXPECT--
true true
true true
