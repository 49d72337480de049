<?php

declare(strict_types=1);

namespace Hearth\Yourls\Hooks;

/** YOURLS's filters that let a plugin answer in a function's place. */
final class Shunt
{
    /**
     * Runs $handler with the filter's further arguments, unless another plugin has answered. It returns the answer,
     * or null to leave the work to YOURLS.
     */
    public static function add(string $name, callable $handler): void
    {
        // What stands for "no answer" differs by function and by release, so it is taken from the start of the chain.
        $none = null;
        $last = static function (mixed $answer, mixed ...$arguments) use (&$none, $handler): mixed {
            return $answer === $none ? ($handler(...$arguments) ?? $none) : $answer;
        };
        yourls_add_filter("shunt_$name", static function (mixed $default) use (&$none, $name, $last): mixed {
            // Only now, so that it also comes after the plugins that asked to be last. Adding it again changes nothing.
            yourls_add_filter("shunt_$name", $last, PHP_INT_MAX);
            return $none = $default;
        }, PHP_INT_MIN);
    }
}
