--TEST--
Attributes on constants, delayed validation, #[NoDiscard], the pipe and clone with
--FILE--
<?php
require __DIR__ . '/../since-8.4/served.inc';
$declare = <<<'PHP'
    #[Attribute] class Note { function __construct(public array $tags) {} }
    #[Note(['a', PHP_INT_SIZE]), Deprecated('use another')] const OLD = 1;
    #[NoDiscard('it is the point')] function answer(): int { return 42; }
    #[DelayedTargetValidation, AllowDynamicProperties] trait Misplaced {}
    class Point { public private(set) static int $made = 0; const HALF = (int) 2.5;
        function __construct(final public readonly int $x) { self::$made++; }
        function moved(): static { return clone($this, ['x' => $this->x + self::HALF]); } }
    PHP;
$use = <<<'PHP'
    show(OLD, new ReflectionConstant('OLD')->getAttributes()[0]->newInstance()->tags);
    answer();
    (void) answer();
    attempt(fn () => new ReflectionClass('Misplaced')->getAttributes()[1]->newInstance());
    show(' a ' |> trim(...) |> strtoupper(...), new Point(1)->moved()->x, Point::$made);
    PHP;
compare_with_uncached($declare, $use);
--EXPECT--
Constant OLD is deprecated, use another
1 ["a",8]
The return value of function answer() should either be used or intentionally ignored by casting it as (void), it is the point
Error: Cannot apply #[\AllowDynamicProperties] to trait Misplaced
"A" 3 1
true [0,0]
true [1,1]
true [2,2]
