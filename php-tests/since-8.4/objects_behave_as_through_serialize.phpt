--TEST--
Hooked, virtual, readonly and lazy objects, and deprecated cases, are stored and fetched as through serialize()
--FILE--
<?php
require __DIR__ . '/../support.inc';
class Hooked {
    public int $n = 1 { get { echo "get\n"; return $this->n * 2; } set { echo "set\n"; $this->n = $value + 1; } }
    public int $virtual { get => print("virtual\n"); }
    private $hidden = 'h' { get => "$this->hidden!"; }
}
class Heir extends Hooked { public $hidden = 'own'; public int $virtual = 4; }
class Plain { public $a = 1; public array $b; }
class Gains extends Plain { public $a = 2 { get => -$this->a; } }
class Guarded { function __construct(public readonly int $id, public private(set) array $tags, protected(set) ?Guarded $next = null) {} }
enum Level { #[Deprecated] case Old; case Usual; const ALIAS = self::Old; }
enum Broken { case Fine; const MISSING = NOT_DEFINED; }

$class = new ReflectionClass(Plain::class);
$fill = function (object $object) { echo "initialised\n"; $object->b = [1]; };
$ghost = fn (int $options = 0) => $class->newLazyGhost($fill, $options);
$proxy = fn () => $class->newLazyProxy(function () use ($fill) { $fill($real = new Plain()); return $real; });
$used = function (object $object) { $object->a = 9; return $object; };
$values = [
    'hooked' => fn () => [new Hooked(), new Heir(), new Gains()],
    'guarded' => fn () => new Guarded(1, ['a'], new Guarded(2, [])),
    'ghost' => $ghost,
    'nested ghost' => fn () => [(object) ['in' => $ghost()]],
    'used ghost' => fn () => $used($ghost()),
    'ghost left lazy' => fn () => $ghost(ReflectionClass::SKIP_INITIALIZATION_ON_SERIALIZE),
    'ghost with a value' => function () use ($class, $ghost) { $class->getProperty('a')->setRawValueWithoutLazyInitialization($object = $ghost(), 5); return $object; },
    'failing ghost' => fn () => $class->newLazyGhost(fn () => throw new LogicException('no')),
    'proxy' => $proxy,
    'used proxy' => fn () => $used($proxy()),
    'deprecated case' => fn () => @Level::Old,
    'case beside a deprecated one' => fn () => Level::Usual,
    'case beside a broken constant' => fn () => Broken::Fine,
];
$ways = [
    'cache' => [fn ($value) => apcu_store('value', $value), fn () => apcu_fetch('value')],
    'text' => [fn ($value) => apcu_store('value', serialize($value)), fn () => unserialize(apcu_fetch('value'))],
];
// Each step has a process of its own, in which no constant has been evaluated yet.
$record = fn (string $way, Closure $step) => in_child(function () use ($way, $step) {
    ob_start();
    set_error_handler(fn ($level, $message) => print("$message\n"));
    attempt($step);
    apcu_store($way, apcu_fetch($way) . ob_get_clean());
});
foreach ($values as $name => $make) {
    foreach ($ways as $way => [$store, $fetch]) {
        apcu_store(['value' => $way === 'text' ? 'N;' : null, $way => '']);
        $record($way, fn () => $store($make()));
        $record($way, fn () => serialize($fetch()));
    }
    show($name, apcu_fetch('cache') === apcu_fetch('text') ?: apcu_fetch(['cache', 'text']));
}
apcu_store('guarded', new Guarded(1, []));
attempt(fn () => apcu_fetch('guarded')->id = 2);
attempt(fn () => apcu_fetch('guarded')->tags = [1]);
--EXPECT--
"hooked" true
"guarded" true
"ghost" true
"nested ghost" true
"used ghost" true
"ghost left lazy" true
"ghost with a value" true
"failing ghost" true
"proxy" true
"used proxy" true
"deprecated case" true
"case beside a deprecated one" true
"case beside a broken constant" true
Error: Cannot modify readonly property Guarded::$id
Error: Cannot modify private(set) property Guarded::$tags from global scope
