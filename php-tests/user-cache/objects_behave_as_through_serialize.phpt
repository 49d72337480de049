--TEST--
Hooks, identity, enums, references and autoloading
--FILE--
<?php
require __DIR__ . '/../support.inc';
enum Suit { case Hearts; }
class Sleepy { public $kept = 1, $dropped = 2; function __sleep() { apcu_store('inner', new stdClass()); return ['kept']; } function __wakeup() { $this->dropped = apcu_fetch('inner'); } }
class Modern { public $v; function __serialize() { return ['v' => 7]; } function __unserialize($data) { $this->v = $data['v'] * 2; } }
class Angry { function __wakeup() { throw new LogicException('woken'); } }
$shared = new stdClass();
$number = 1;
$cycle = ['name' => 'cycle'];
$cycle['self'] = &$cycle;
apcu_store(['all' => [new Sleepy(), new Modern(), Suit::Hearts, $shared, $shared, &$number, &$number], 'angry' => new Angry(), 'cycle' => $cycle]);
$all = apcu_fetch('all');
$all[5]++;
show($all[0], $all[1], $all[2] === Suit::Hearts, $all[3] === $all[4], $all[3] === $shared, $all[6], apcu_fetch('cycle')['self']['self']['self']['name']);
attempt(fn () => apcu_fetch('angry'));
in_child(fn () => eval('class Late { public $v = 9; } class Absent {} apcu_store(["late" => new Late(), "never" => new Absent()]);'));
spl_autoload_register(fn ($class) => $class === 'Late' && eval('class Late { public $v; }'));
show(apcu_fetch('late'), get_class(apcu_fetch('never')));
--EXPECT--
{"kept":1,"dropped":{}} {"v":14} true true false 2 "cycle"
LogicException: woken
{"v":9} "__PHP_Incomplete_Class"
