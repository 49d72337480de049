--TEST--
An object whose class has changed since the store comes back as unserialize() would give it
--FILE--
<?php
require __DIR__ . '/../support.inc';
$declarations = [
    'unchanged' => 'class A { public int $n; protected $inner; private array $list = [0]; public $self; } enum E { case X; }',
    'reordered, with another' => 'class A { public $self; public $added = 5; private array $list; protected $inner; public int $n; } enum E { case X; }',
    'visibility' => 'class A { private int $n; public $inner; protected array $list; public $self; } enum E { case X; }',
    'removed property' => 'class A { public int $n; } enum E { case X; }',
    'wider type' => 'class A { public readonly float $n; protected object $inner; private iterable $list; public self $self; } enum E { case X; }',
    'wrong type' => 'class A { public int $n; protected A $inner; private $list; public $self; function __destruct() { echo "gone\n"; } } enum E { case X; }',
    'wakeup' => 'class A { public $n; protected $inner; private $list; public $self; function __wakeup() { $this->n++; } } enum E { case X; }',
    'unserialize' => 'class A { public $all; function __unserialize($data) { $this->all = count($data); } } enum E { case X; }',
    'abstract' => 'abstract class A {} enum E { case X; }',
    'built in' => '#[AllowDynamicProperties] class A extends Exception {} enum E { case X; }',
    'case removed' => 'class A { public $n; protected $inner; private $list; public $self; } enum E { case Y; }',
    'no longer an enum' => 'class A { public $n; protected $inner; private $list; public $self; } class E { const X = 1; }',
    'missing' => 'enum E { case X; }',
    'missing, with a callback' => 'enum E { case X; } function tell($class) { echo "no $class\n"; } ini_set("unserialize_callback_func", "tell");',
    'missing, with a method as the callback' => 'namespace N; class C { static function tell($class) { echo "no $class\n"; } } ini_set("unserialize_callback_func", C::class . "::tell"); eval("enum E { case X; }");',
    'declared by the callback' => 'enum E { case X; } function make($name) { echo "make $name\n"; class A { public $n; protected $inner; private $list; public $self; } } ini_set("unserialize_callback_func", "make");',
    'autoloaded after the callback' => 'enum E { case X; } function late() { spl_autoload_register(function () { class A { function __wakeup() { echo "up\n"; } } }); } ini_set("unserialize_callback_func", "late");',
    'autoloaded, with a callback' => 'enum E { case X; } spl_autoload_register(function () { class A { public $n; protected $inner; private $list; public $self; } }); ini_set("unserialize_callback_func", "var_dump");',
    'a callback that throws' => 'enum E { case X; } function refuse($class) { throw new DomainException($class); } ini_set("unserialize_callback_func", "refuse");',
    'a callback that unserializes' => 'enum E { case X; } function nested() { echo json_encode(unserialize(serialize([$o = new stdClass(), $o]))); } ini_set("unserialize_callback_func", "nested");',
];
in_child(function () use ($declarations) {
    eval($declarations['unchanged']);
    $make = Closure::bind(function (int $n) {
        $a = new A();
        [$a->n, $a->inner, $a->list, $a->self] = [$n, (object) ['7' => NAN, 'e' => E::X, 'f' => -1e-300], ['k' => [new stdClass(), 1.5], 3 => "\0\""], $a];
        return $a;
    }, null, A::class);
    $value = [$first = $make(1), 'again' => [$first, $make(2)], 'plain' => [true, null]];
    apcu_store(['value' => $value, 'text' => serialize($value)]);
});
$readers = ['fetched' => fn () => apcu_fetch('value'), 'unserialized' => fn () => unserialize(apcu_fetch('text'))];
foreach ($declarations as $change => $declaration) {
    foreach ($readers as $name => $read) {
        in_child(function () use ($declaration, $name, $read) {
            ob_start();
            set_error_handler(fn ($level, $message) => print(preg_replace('/^\w+\(\): |offset .*/', '', $message) . "\n"));
            spl_autoload_register(fn ($class) => print("autoload $class\n"));
            eval($declaration);
            attempt(fn () => serialize($read()));
            gc_collect_cycles();
            apcu_store($name, preg_replace('/s:\d+:."\\\\u0000Exception\\\\u0000trace.*?previous|line.";i:\d+/', '', ob_get_clean()));
        });
    }
    apcu_fetch('fetched') === apcu_fetch('unserialized') || show($change, apcu_fetch(array_keys($readers)));
}
show(count($declarations), hearth_status()['user_cache']['lendable_array_bytes'] > 0);
--EXPECT--
20 true
