--TEST--
Property hooks: declared, promoted, inherited across files, from traits and interfaces
--FILE--
<?php
require __DIR__ . '/served.inc';
compare_with_uncached(<<<'PHP'
interface Named { public string $name { get; } }
trait Counted { public int $reads { get { static $count = 0; return ++$count; } } }
class Thing {}
abstract class Base {
    abstract public Thing $thing { get; }
    /** how warm */
    public float $celsius = 20.0 { #[Checked(-273)] set(float|string $value) => max(-273.0, (float) $value); }
    public float $kelvin { get => $this->celsius + 273; set { $this->celsius = $value - 273; } }
    private string $secret = 'kept' { get => strrev($this->secret) . __PROPERTY__; }
    public array $list = [] { &get { return $this->list; } }
    function secret() { return $this->secret; }
}
class Alone { function __construct(public string $word { set => (fn () => ucfirst($value))(); }) {} }
PHP, <<<'PHP'
class Part extends Thing {}
class Room extends Base implements Named {
    use Counted;
    public Part $thing { get => new Part(); }
    public string $name { get => static::class; }
    public float $celsius = 18.0 { set(float|string $value) { parent::$celsius::set($value); $this->celsius += 0.5; } }
}
class Cellar extends Room { public float $kelvin { get => round(parent::$kelvin::get()); } }
PHP, <<<'PHP'
$room = new Cellar();
$room->celsius = '-500';
$room->list[] = 1;
show($room->celsius, $room->kelvin, $room->secret(), $room->reads, $room->reads, $room->thing::class, new Alone('word')->word);
$room->kelvin = 300;
foreach ($room as $key => $value) { $seen[$key] = $value; }
ksort($seen);
show($seen);
attempt(fn () => $room->name = 'other');
$property = new ReflectionProperty(Base::class, 'celsius');
$hook = $property->getHook(PropertyHookType::Set);
show($property->getDocComment(), $hook->name, $hook->getAttributes()[0]->getArguments(), new ReflectionProperty(Room::class, 'kelvin')->isVirtual());
PHP);
--EXPECT--
-272.5 1.0 "tpeksecret" 1 2 "Part" "Word"
{"celsius":27.5,"kelvin":301.0,"list":[1],"name":"Cellar","reads":3,"thing":{}}
Error: Property Cellar::$name is read-only
"/** how warm */" "$celsius::set" [-273] true
true [0,0,0]
true [1,1,1]
true [2,2,2]
