<?php

/** Does the steps of `$_GET['plan']`, and prints all that a program could notice of them. It names no other superglobal. */

declare(strict_types=1);

function say(string $what, mixed ...$values): void
{
    echo $what, ' ', json_encode($values, JSON_UNESCAPED_SLASHES | JSON_PARTIAL_OUTPUT_ON_ERROR), "\n";
}

/** @param list<array<string, mixed>> $trace */
function frames(array $trace): string
{
    $describe = static fn (array $frame): string => basename($frame['file'] ?? '-') . ':' . ($frame['line'] ?? 0)
        . ' ' . ($frame['class'] ?? '') . $frame['function'];
    return implode(' < ', array_map($describe, $trace));
}

function trace(string $what): void
{
    say($what, frames(debug_backtrace(DEBUG_BACKTRACE_IGNORE_ARGS)));
}

function attempt(string $what, Closure $code): void
{
    try {
        say($what, $code());
    } catch (Throwable $thrown) {
        say($what, $thrown::class, $thrown->getMessage(), $thrown->getLine(), frames($thrown->getTrace()));
    }
}

function report(): void
{
    $isOurs = static fn (string $name): bool => stripos($name, 'app\\') === 0 || str_contains($name, '@');
    $declared = [get_declared_classes(), get_declared_interfaces(), get_declared_traits()];
    say('declared', ...array_map(static fn (array $names): array => [...array_filter($names, $isOurs)], $declared));
    say('functions', array_slice(get_defined_functions()['user'], 8));
    say('state', get_included_files(), array_keys($GLOBALS), error_get_last());
}

function handle(string $how): void
{
    set_error_handler(static function (int $level, string $message, string $file, int $line) use ($how): bool {
        say('handler', $message, basename($file), $line, function_exists('App\f'));
        trace('at');
        $how === 'loads' && say('loaded', class_exists('App\Spare'));
        return $how === 'throws' ? throw new ErrorException($message) : $how !== 'passes';
    });
}

function register(string $kind, int $map, bool $prepend): void
{
    global $composer, $classes;
    $classes = require __DIR__ . "/current/map$map.php";
    if ($kind === 'composer') {
        class_exists(Composer\Autoload\ClassLoader::class, false) || require __DIR__ . '/ClassLoader.php';
        $composer = new Composer\Autoload\ClassLoader();
        $composer->addClassMap($classes);
        $composer->register($prepend);
    } else {
        spl_autoload_register(require __DIR__ . "/current/$kind$map.php", true, $prepend);
    }
}

function perform(string $step, mixed $first = null, mixed $second = null, mixed $third = null): mixed
{
    global $composer, $classes, $kept;
    return match ($step) {
        'include' => is_object($got = include $first) ? [$got->next(), $got == $kept, !$kept = $got] : $got,
        'include_once' => is_object($got = include_once $first) ? $got->next() : $got,
        'eval' => eval($first),
        'register' => register($first, $second, $third),
        'remap' => [$composer?->addClassMap([$first => $second]), $classes[$first] = $second],
        'unregister' => spl_autoload_functions() && spl_autoload_unregister(spl_autoload_functions()[0]),
        'handle' => handle($first),
        'alias' => class_alias($first, $second),
        'exists' => class_exists($first, $second),
        'use' => (new $first())->$second(class_exists($third) ? new $third() : null),
        'call' => $first(),
        'set' => ini_set($first, $second),
        'chdir' => chdir($first),
    };
}

register_shutdown_function(report(...));
foreach (json_decode($_GET['plan']) as $step) {
    attempt($step[0], static fn (): mixed => perform(...$step));
}
