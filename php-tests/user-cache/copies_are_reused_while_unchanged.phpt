--TEST--
A request whose loans are spent reuses a copy only while the stored value is the same
--INI--
apc.enable_cli=1
--FILE--
<?php
require __DIR__ . '/../support.inc';
for ($number = 0; $number < 4000; $number++) {
    apcu_store('filler', str_repeat('x', 100));
    apcu_fetch('filler');
}
$cost = function () {
    $before = memory_get_usage();
    $value = apcu_fetch('k');
    return memory_get_usage() - $before > 1000 ? 'copied' : 'shared';
};
apcu_store('k', range(1, 100));
show($cost(), $cost(), $cost());

$mine = apcu_fetch('k');
$mine[0] = 'changed';
next($mine);
show(apcu_fetch('k') === range(1, 100), key(apcu_fetch('k')));

in_child(fn () => apcu_store('k', range(2, 101)));
show(apcu_fetch('k') === range(2, 101), $cost());

apcu_store('k', (object) ['list' => [1]]);
array_map(fn () => apcu_fetch('k')->list[] = 2, range(1, 3));
show(apcu_fetch('k'));

$before = memory_get_usage();
for ($number = 0; $number < 300; $number++) {
    apcu_store("big:$number", range(1, 4000));
    apcu_fetch(["big:$number", "big:$number"]);
}
show(memory_get_usage() - $before < 3 << 20);
--EXPECT--
"copied" "copied" "shared"
true 0
true "shared"
{"list":[1]}
true
