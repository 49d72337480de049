--TEST--
PHP 8.2's constructs behave the same uncached, when stored, and when served
--FILE--
<?php
require __DIR__ . '/../support.inc';
$base = scratch('base.php', <<<'PHP'
<?php
namespace App;
#[\Attribute] class Note { function __construct(public mixed $text, public array $more = []) {} }
interface Shape extends \Countable { const SIDES = 2 + 1; function with(Base $other): Base|static; }
trait Counts { static $made = 0; const STEP = 1; function count(): int { static $n = 0; return ++$n; } abstract function id(); function hi() { return __TRAIT__; } }
trait Greets { function hi() { return static::class; } }
abstract class Base extends \ArrayObject { protected static array $seen = ['a' => [1.5, null]]; const NAME = self::class . PHP_EOL; }
function numbers(int ...$all): \Generator { try { yield from $all; } finally { yield 'done'; } }
PHP);
$main = scratch('main.php', <<<'PHP'
<?php
namespace App;
$early = new Child();
class Child extends \Exception { /** doc */ public readonly (\Countable&\Traversable)|null $both; }
enum Suit: string implements \JsonSerializable { case Hearts = 'H' . '1'; const Wild = self::Hearts; function jsonSerialize(): mixed { return $this->name; } }
#[Note(new \stdClass(), more: [Suit::Hearts, Shape::SIDES])]
final class Square extends Base implements Shape {
    use Counts, Greets { Greets::hi insteadof Counts; Counts::hi as protected hello; }
    const AREA = [self::SIDES ** 2, ...[parent::NAME], 'v' => Suit::Wild->value];
    function __construct(private object $helper = new \stdClass()) { static::$made++; static::$seen[] = 1; }
    function id() { return [$this->hello(), $this->hi(), self::$seen]; }
    function with(Base $other): Square { return $this; }
    function __toString() { return 'square'; }
}
static $runs = 0;
$anonymous = new class (3) extends Base { function __construct(public int $v) {} };
$adder = function (int $a) use (&$runs) { static $sum = 10; return fn ($b = Shape::SIDES) => $sum + $a + $b + ++$runs; };
$square = new Square();
return [Square::AREA, Suit::from('H1'), count($square), count($square), $square->id(), "$square", $anonymous->v, $adder(1)(), [...numbers(1, 2)],
    match (true) { $runs >= 0 => strlen(...)('abc') }, (new \ReflectionClass($square))->getAttributes()[0]->newInstance(), isset($_SERVER['argv']),
    (new \ReflectionProperty($early, 'both'))->getDocComment(), file_get_contents(__FILE__, offset: __COMPILER_HALT_OFFSET__)];
__halt_compiler();tail
PHP);
$run = "require_once '$base'; show(require '$main');";
echo $uncached = php(['opcache.enable=0'], $run);
check_through_the_file_cache($run, $uncached);
for ($request = 0; $request < 3; $request++) {
    in_child(function () use ($run, $uncached, $main) {
        ob_start();
        eval($run);
        show(ob_get_clean() === $uncached, script_hits($main));
    });
}
--EXPECT--
[{"0":9,"1":"App\\Base\n","v":"H1"},"Hearts",1,2,["App\\Counts","App\\Square",{"a":[1.5,null],"0":1}],"square",3,15,[1,2,"done"],3,{"text":{},"more":["Hearts",3]},true,"/** doc */","tail"]
true 0
true 1
true 2
