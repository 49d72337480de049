--TEST--
Hooks keep working through variance checks that autoload, siblings, built-in parents and classes that are not cached
--FILE--
<?php
require __DIR__ . '/served.inc';
compare_with_uncached(<<<'PHP'
interface Source { public Wide $item { get; } }
abstract class Partial implements Source { protected int $shared = 1 { get => $this->shared + 10; } }
trait Lines { public iterable $lines { get { yield static::class; yield from array_map(fn ($n) => $n * 2, [1]); } } }
trait MoreLines { use Lines; }
class Plain { public $value = 'plain'; private $own = 1 { get => -$this->own; } function own() { return $this->own; } }
eval('class Evaluated { public $value = 1 { get => $this->value + 1; } }');
spl_autoload_register(fn ($class) => eval($class === 'Wide' ? 'class Wide {}' : "class $class extends Wide {}"));
PHP, <<<'PHP'
class Left extends Partial { use MoreLines; public Narrow $item { get => new Narrow(); } protected int $shared = 2; }
class Right extends Partial { public ?Wide $unused; public Wide $item; function peek(Partial $other) { return $other->shared; } }
class OverEvaluated extends Evaluated { public $value = 5 { get => parent::$value::get() * 2; } }
class Failure extends RuntimeException { protected $message = 'text' { get => strtoupper($this->message); } }
class Gains extends Plain { public $own = 7; public $value = 'gained' { get => parent::$value::get() . '!'; } }
eval('class UnderCached extends Right { use Lines; }');
$anonymous = new class extends Plain { public $value = 'a' { set => "<$value>"; } };
$anonymous->value = 'b';
show(new Left()->item::class, new Right()->peek(new Left()), new OverEvaluated()->value, new Failure()->getMessage());
show(new Gains(), new Gains()->own(), iterator_to_array(new UnderCached()->lines, false), $anonymous);
PHP);
--EXPECT--
"Narrow" 12 12 "TEXT"
{"value":"gained!","own":7} -1 ["UnderCached",2] {"value":"<b>"}
true [0,0]
true [1,1]
true [2,2]
