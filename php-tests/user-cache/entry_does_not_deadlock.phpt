--TEST--
Two workers, or two fibers, can enter two keys in opposite order
--FILE--
<?php
require __DIR__ . '/../support.inc';
$enter = fn (string $first, string $second, Closure $pause) => apcu_entry($first, function () use ($first, $second, $pause) {
    $pause($first, $second);
    return apcu_entry($second, fn () => 'inner');
});
$meet = fn ($mine, $theirs) => apcu_store("in $mine", 1) && await_key("in $theirs");
join_all(spawn(fn () => $enter('a', 'b', $meet)), spawn(fn () => $enter('b', 'a', $meet)));
$fibers = [new Fiber($enter), new Fiber($enter)];
$fibers[0]->start('c', 'd', fn () => Fiber::suspend());
$fibers[1]->start('d', 'c', fn () => Fiber::suspend());
array_map(fn ($fiber) => $fiber->resume(), $fibers);
show(apcu_fetch(['a', 'b', 'c', 'd']));
--EXPECT--
{"a":"inner","b":"inner","c":"inner","d":"inner"}
