--TEST--
Closures and first-class callables in constant expressions
--FILE--
<?php
require __DIR__ . '/../since-8.4/served.inc';
$declare = <<<'PHP'
    const TWICE = static function (int $n): int { static $calls = 0; return 2 * $n + 100 * $calls++; };
    const LENGTH = strlen(...);
    #[Attribute] class Check { function __construct(public Closure $rule) {} }
    class Base {
        const UPPER = strtoupper(...), OWN = self::hidden(...);
        const NESTED = [static function () { return static fn () => static::class; }];
        public Closure $format = static function (string $text) { return "<$text>"; };
        public static Closure $trim = trim(...);
        private static function hidden(): string { return 'hidden'; }
        #[Check(static function ($n) { return $n > 0; })]
        function apply(string $text, Closure $step = strrev(...)): string { return $step($text); }
    }
    trait Counts { public Closure $count = count(...); }
    PHP;
$use = <<<'PHP'
    class Child extends Base implements Stringable { use Counts; function __toString(): string { return 'child'; } }
    $child = new Child();
    $rule = new ReflectionMethod($child, 'apply')->getAttributes()[0]->newInstance()->rule;
    show((TWICE)(1), (TWICE)(1), (LENGTH)('abc'), (Child::UPPER)('a'), (Child::OWN)(), Child::NESTED[0]()());
    show(($child->format)('a'), (Child::$trim)(' a '), $child->apply('ab'), $rule(1), ($child->count)([1]));
    PHP;
compare_with_uncached($declare, $use);
--EXPECT--
2 102 3 "A" "hidden" "Base"
"<a>" "a" "ba" true 1
true [0,0]
true [1,1]
true [2,2]
