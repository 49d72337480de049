--TEST--
Borrowed strings work as names, patterns and keys while mapped read-only
--FILE--
<?php
require __DIR__ . '/../support.inc';
$long = str_repeat('Long', 20);
eval("class $long { const C = 1; public \$$long = 2; static function f() { return 3; } }");
$words = ['class' => $long, 'pattern' => '/^é+$/u', 'subject' => str_repeat('é', 200), 'path' => scratch('a.php', '<?php return 4;'),
    'code' => "return function ($long \$a): $long { return \$a; };", 'serialized' => serialize(new $long()), 'empty' => [], 'scheme' => 'lent'];
apcu_store(['words' => $words, 'name' => $long]);
[$w, $name] = [apcu_fetch('words'), apcu_fetch('name')];
$object = new $name();
define($name, $w);
$$name = 5;
class_alias($w['class'], $w['scheme']);
show($object->$name, $name::C, $w['class']::f(), include $w['path'], $$name, preg_match($w['pattern'], $w['subject']));
show((eval($w['code']))($object) === $object, unserialize($w['serialized']) == $object, constant($name) === $words, [$name => 1][$long]);
$cast = (object) $w;
$cast->more = $w['empty'][] = 1;
show(extract($w), stream_wrapper_register($w['scheme'], $name), (new ReflectionClass($name))->name === $long, gc_collect_cycles());
--EXPECT--
2 1 3 4 5 1
true true true 1
8 true true 0
