--TEST--
Typed constants, asymmetric visibility, static initialisers, trait statics and the engine's attributes
--FILE--
<?php
require __DIR__ . '/served.inc';
compare_with_uncached(<<<'PHP'
enum Level: int { case Low = 1; const self USUAL = self::Low; }
interface Limits { const int|string MOST = 10; const (Countable&Traversable)|Level|null KIND = Level::USUAL; }
trait Tally { static int $count = 1; const array STEPS = [1, 2]; }
class Mistyped { const Level WRONG = ELSEWHERE; }
/** the base */
class Base {
    static int $count = 1;
    public private(set) int $version = 1;
    function __construct(protected(set) readonly array $parts = []) {}
    function __clone() { $this->parts = [...$this->parts, ++$this->version]; }
    #[Deprecated('use new')] function make() { return 'made'; }
}
#[Deprecated] function legacy() { return 'legacy'; }
function first(int $seed) { static $first = new ArrayObject([$seed, print("once\n")]); return $first[0]; }
PHP, <<<'PHP'
class Child extends Base implements Limits {
    use Tally;
    const int MOST = 5;
    #[Override] function make() { return parent::make(); }
}
define('ELSEWHERE', 1);
$name = 'MOST';
Child::$count++;
show(Child::{$name}, Child::KIND, Child::STEPS, Base::$count, Child::$count, first(7), first(8), clone new Child([1]));
show(legacy(), new Child()->make());
attempt(fn () => Mistyped::WRONG);
attempt(function () { $child = new Child(); $child->version = 3; });
show((string) new ReflectionClassConstant(Limits::class, 'KIND')->getType(), new ReflectionClass(Base::class)->getDocComment());
PHP);
--EXPECT--
once
5 1 [1,2] 1 2 7 7 {"version":2,"parts":[1,2]}
Function legacy() is deprecated
Method Base::make() is deprecated, use new
"legacy" "made"
TypeError: Cannot assign int to class constant Mistyped::WRONG of type Level
Error: Cannot modify private(set) property Base::$version from global scope
"(Countable&Traversable)|Level|null" "/** the base */"
true [0,0]
true [1,1]
true [2,2]
