--TEST--
A value that cannot be stored leaves the old value and all other entries
--INI--
apc.shm_size=1M
--FILE--
<?php
require __DIR__ . '/../support.inc';
apcu_store(['k' => 'old', 'other' => 1]);
$nest = function (int $depth, Closure $wrap) { for ($value = 1; $depth--;) { $value = $wrap($value); } return $value; };
attempt(fn () => apcu_store('k', STDIN));
attempt(fn () => apcu_store('k', [fn () => 1]));
attempt(fn () => apcu_add('k', fn () => 1));
attempt(fn () => [apcu_store('k', str_repeat('x', 1 << 20)), apcu_store('k', $nest(60, fn ($v) => [$v, $v])), apcu_store(str_repeat('k', 1 << 20), 1)]);
attempt(fn () => apcu_store('k', $nest(4097, fn ($v) => [$v])));
attempt(fn () => apcu_store('k', $nest(10000, fn ($v) => (object) ['v' => $v])));
attempt(fn () => apcu_store('k', $nest(5000, fn ($v) => new ArrayObject([$v]))));
show(apcu_fetch(['k', 'other']), apcu_store('r', [STDIN]), apcu_fetch('r'));
foreach ([fn ($v) => [$v], fn ($v) => (object) ['v' => $v]] as $wrap) {
    show(apcu_store('deep', $deep = $nest(4096, $wrap)), serialize(apcu_fetch('deep')) === serialize($deep));
}
--EXPECTF--
Warning: apcu_store(): Cannot store resources in apcu cache in %s
false
Exception: Serialization of 'Closure' is not allowed
Exception: Serialization of 'Closure' is not allowed
[false,false,false]

Warning: apcu_store(): Cannot store a value nested more than 4096 levels deep in %s
false

Warning: apcu_store(): Cannot store a value nested more than 4096 levels deep in %s
false

Warning: apcu_store(): Cannot store a value nested more than 4096 levels deep in %s
false
{"k":"old","other":1} true [0]
true true
true true
