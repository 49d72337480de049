--TEST--
Frameless calls, their namespaced stand-ins, and lazy objects
--FILE--
<?php
require __DIR__ . '/served.inc';
compare_with_uncached(<<<'PHP'
namespace App;
function trim(string $text) { return "own $text"; }
class Service {
    const PORT = \PHP_INT_SIZE * 10;
    public int $port = self::PORT;
    public string $label { get => "$this->name:$this->port"; }
    function __construct(public readonly string $name) { echo "made $name\n"; }
}
PHP, <<<'PHP'
namespace App;
function calls(string $text, array $list) {
    return [trim($text), \trim($text), implode('-', $list), in_array(2, $list, true), max($list[0], 9), substr($text, 1, 1), str_pad($text, 5, '.'), \sprintf('%s/%d', $text, $list[1])];
}
show(calls(' a ', [1, 2]));
attempt(fn () => dechex([]));
$class = new \ReflectionClass(Service::class);
$ghost = $class->newLazyGhost(fn (Service $service) => $service->__construct('ghost'));
$proxy = $class->newLazyProxy(fn () => new Service('proxy'));
show($class->isUninitializedLazyObject($ghost), $class->isUninitializedLazyObject($proxy));
show($ghost->label, $proxy->label);
PHP);
--EXPECT--
["own  a ","a","1-2",true,9,"a"," a .."," a /2"]
TypeError: dechex(): Argument #1 ($num) must be of type int, array given
true true
made ghost
made proxy
"ghost:80" "proxy:80"
true [0,0]
true [1,1]
true [2,2]
