--TEST--
What a hook leaves out does not stop a store, and what it hands over cannot overflow the stack
--INI--
apc.shm_size=4M
--FILE--
<?php
require __DIR__ . '/../support.inc';
class Sleeps { function __construct(private $kept, public $left = null) {} function __sleep() { return ['kept']; } }
class Packs { function __construct(public $kept, public $left = null) {} function __serialize() { $GLOBALS['calls']++; return [$this->kept]; } }
class Heir extends ArrayObject { function __serialize(): array { return []; } function __unserialize(array $data): void {} }
class Pauses { function __serialize() { Fiber::suspend(); return [apcu_store('inner', new Packs(1))]; } }
class Throws { function __sleep() { throw new Exception('no'); } }
$calls = 0;
$nest = function (int $depth, Closure $wrap) { for ($value = 1; $depth--;) { $value = $wrap($value); } return $value; };
[$deep, $huge] = [$nest(5000, fn ($v) => [$v]), $nest(60, fn ($v) => [$v, $v])];
$heap = new SplObjectStorage();
$heap[new Sleeps(1, $deep)] = 1;
foreach ([new Sleeps(1, $deep), new Packs(1, $huge), [new Heir([$deep])], $heap, new Packs(new Sleeps([1], $huge), $deep)] as $value) {
    echo json_encode(apcu_store('k', $value)), ' ';
}
show($calls);

set_error_handler(fn (int $level, string $message) => print("$message\n"));
apcu_store('k', 'old');
foreach ([new Sleeps($deep), new Packs([new Packs($deep)]), new Packs($huge), $nest(9000, fn ($v) => new Sleeps($v)), $nest(3000, fn ($v) => new Packs([$v]))] as $value) {
    show(apcu_store('k', $value), apcu_fetch('k'));
}
// Side by side in the array, but one within the other to the serializer.
$chain = [];
$nest(9000, function ($v) use (&$chain) { return $chain[] = new Packs($v); });
show(apcu_store('k', array_reverse($chain)), apcu_store('k', $chain));
show(apcu_store('k', $value = $nest(4096, fn ($v) => new Sleeps($v))), serialize(apcu_fetch('k')) === serialize($value));

$fiber = new Fiber(fn () => apcu_store('k', [new Pauses(), new Packs($deep)]));
$fiber->start();
show(apcu_store('other', new Packs(2)), strlen(serialize(new Packs($deep))) > 5000);
$fiber->resume();
show($fiber->getReturn(), apcu_exists('inner'));
attempt(fn () => apcu_store('k', new Packs(new Throws())));
--EXPECT--
true true true true true 2
apcu_store(): Cannot store a value nested more than 4096 levels deep
false "old"
apcu_store(): Cannot store a value nested more than 4096 levels deep
false "old"
false "old"
apcu_store(): Cannot store a value nested more than 4096 levels deep
false "old"
apcu_store(): Cannot store a value nested more than 4096 levels deep
false "old"
apcu_store(): Cannot store a value nested more than 4096 levels deep
false true
true true
true true
apcu_store(): Cannot store a value nested more than 4096 levels deep
false true
Exception: no
