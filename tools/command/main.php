<?php

/**
 * The operator's command for a named segment. A segment and a namespace are start-up settings, so it checks its
 * arguments and then runs itself again in a PHP that has them.
 */

declare(strict_types=1);

namespace Hearth\Command;

use APCUIterator;
use ErrorException;
use JsonException;
use RuntimeException;

const HELP = <<<'TEXT'
    Usage: hearth [OPTIONS] COMMAND

    Reads and changes the cache that PHP keeps in a named segment.

    Commands:
      status                 Show the figures of the user cache
      keys [PREFIX]          List the keys
      get KEY                Print a value. Objects are shown serialized, and never woken
      set KEY VALUE          Store a value
      delete KEY...          Delete keys
      delete --prefix TEXT   Delete every key that starts with TEXT
      clear                  Delete every key
      dump FILE              Write a snapshot
      load FILE              Store the entries of a snapshot
      invalidate FILE...     Make the servers compile these scripts again
      invalidate --all       Make the servers compile every script again

    Options:
      --segment PATH         The segment, instead of php.ini's hearth.segment
      --namespace NAME       The keys of the pools with this hearth.namespace
      --ttl SECONDS          For set: when the value expires
      --type TYPE            For set: string (the default), int or json
      --json                 Print the result as JSON
      --help                 Show this text
      --                     Take all that follows as arguments

    Exit status: 0 done, 1 not found or failed, 2 wrong usage, 3 no usable segment.

    TEXT;

const FAILED = 1;
const USAGE = 2;
const NO_SEGMENT = 3;

/** Set in the second run's environment. */
const READY = 'HEARTH_COMMAND_READY';

/** Whether each option takes a value. */
const OPTIONS = [
    'segment' => true, 'namespace' => true, 'ttl' => true, 'type' => true, 'prefix' => true,
    'all' => false, 'json' => false, 'help' => false,
];

/** Each command's least and most arguments, and its own options. */
const COMMANDS = [
    'status' => [0, 0, []],
    'keys' => [0, 1, []],
    'get' => [1, 1, []],
    'set' => [2, 2, ['ttl', 'type']],
    'delete' => [1, PHP_INT_MAX, ['prefix']],
    'clear' => [0, 0, []],
    'dump' => [1, 1, []],
    'load' => [1, 1, []],
    'invalidate' => [1, PHP_INT_MAX, ['all']],
];

/** Its code is the exit status. */
final class Failure extends RuntimeException
{
}

/**
 * @param list<string> $words
 * @return array{list<string>, array<string, string>} the arguments and the options
 */
function split(array $words): array
{
    [$arguments, $options] = [[], []];
    while (($word = array_shift($words)) !== null && $word !== '--') {
        if (!str_starts_with($word, '--')) {
            $arguments[] = $word;
            continue;
        }
        [$name, $value] = explode('=', substr($word, 2), 2) + [1 => null];
        $options[$name] = match (OPTIONS[$name] ?? null) {
            true => $value ?? array_shift($words) ?? throw new Failure("--$name needs a value", USAGE),
            false => $value === null ? '' : throw new Failure("--$name takes no value", USAGE),
            null => throw new Failure("there is no option --$name", USAGE),
        };
    }
    return [[...$arguments, ...$words], $options];
}

/**
 * @param list<string> $arguments
 * @param array<string, string> $options
 */
function check(string $command, array $arguments, array $options): void
{
    [$least, $most, $own] = COMMANDS[$command] ?? throw new Failure("there is no command \"$command\"", USAGE);
    foreach (array_diff(array_keys($options), ['segment', 'namespace', 'json', ...$own]) as $name) {
        throw new Failure("$command takes no --$name", USAGE);
    }
    if (isset($options['prefix']) || isset($options['all'])) {
        [$least, $most] = [0, 0];
    }
    if (count($arguments) < $least || count($arguments) > $most) {
        throw new Failure("wrong number of arguments for $command", USAGE);
    }
    if (($options['prefix'] ?? null) === '') {
        throw new Failure('--prefix is empty. To delete every key, use clear', USAGE);
    }
}

/**
 * @param list<string> $argv
 * @param array<string, string> $options
 */
function runAgain(array $argv, string $name, array $options): int
{
    $segment = $options['segment'] ?? (string) get_cfg_var('hearth.segment');
    if ($segment === '') {
        throw new Failure('no segment is named. Give --segment, or set hearth.segment in php.ini', NO_SEGMENT);
    }
    // Only filling a cache is a reason to create one.
    if (!file_exists($segment) && !in_array($name, ['set', 'load'], true)) {
        throw new Failure("there is no segment at $segment", NO_SEGMENT);
    }
    $settings = [
        'hearth.segment' => $segment,
        'hearth.namespace' => $options['namespace'] ?? (string) get_cfg_var('hearth.namespace'),
        'hearth.script_cache' => 'on',
        'apc.enabled' => '1',
        'apc.enable_cli' => '1',
        'opcache.enable_cli' => '0',
        'opcache.restrict_api' => '',
        'display_errors' => 'stderr',
        'log_errors' => '0',
        'memory_limit' => '-1',
        ...(extension_loaded('hearth') ? [] : ['extension' => getenv('HEARTH_SO') ?: 'hearth']),
    ];
    $own = explode("\0", (string) @file_get_contents('/proc/self/cmdline'));
    $command = [PHP_BINARY, ...array_slice($own, 1, max(0, (int) array_search($argv[0], $own, true) - 1))];
    foreach ($settings as $setting => $value) {
        if (strpbrk($value, "'\r\n") !== false) {
            throw new Failure("$setting cannot hold a single quote or a line break", USAGE);
        }
        array_push($command, '-d', $value === '' ? "$setting=" : "$setting='$value'");
    }
    putenv(READY . '=1');
    $process = proc_open([...$command, __FILE__, ...array_slice($argv, 1)], [STDIN, STDOUT, STDERR], $pipes);
    return $process === false ? throw new Failure('PHP cannot be started', FAILED) : proc_close($process);
}

function integer(string $text, string $what): int
{
    return (string) (int) $text === $text
        ? (int) $text
        : throw new Failure("$what must be a whole number, not \"$text\"", USAGE);
}

function typed(string $text, string $type): mixed
{
    try {
        return match ($type) {
            'string' => $text,
            'int' => integer($text, 'the value'),
            'json' => json_decode($text, true, flags: JSON_THROW_ON_ERROR),
            default => throw new Failure("--type must be string, int or json, not \"$type\"", USAGE),
        };
    } catch (JsonException $error) {
        throw new Failure("the value is not JSON: {$error->getMessage()}", USAGE);
    }
}

/** @return list<string> */
function keys(string $prefix): array
{
    $keys = [];
    foreach (new APCUIterator('/^' . preg_quote($prefix, '/') . '/', APC_ITER_KEY, 1000) as $item) {
        $keys[] = $item['key'];
    }
    sort($keys, SORT_STRING);
    return $keys;
}

function value(string $key): mixed
{
    return (hearth_inspect($key) ?? throw new Failure("no such key: $key", FAILED))['value'];
}

/** Keeps a key's control characters from reaching the terminal. */
function shown(string $text): string
{
    return addcslashes($text, "\0..\37\177");
}

/**
 * Does `$act` to each name, and fails afterwards if it could not for some.
 *
 * @param list<string> $names
 */
function forEvery(array $names, callable $act, string $complaint): int
{
    $missing = array_filter($names, static fn (string $name): bool => !$act($name));
    return $missing ? throw new Failure("$complaint: " . implode(', ', $missing), FAILED) : count($names);
}

/**
 * @param list<string> $arguments
 * @param array<string, string> $options
 * @return array{mixed, string} the result, and the same as text
 */
function perform(string $command, array $arguments, array $options): array
{
    $counted = static fn (string $verb, int $count): array => [[$verb => $count], "$verb $count\n"];
    switch ($command) {
        case 'status':
            $status = ['segment' => ini_get('hearth.segment'), ...hearth_status()['user_cache']];
            $line = static fn (string $name, mixed $figure): string
                => sprintf("%-22s%s\n", $name, is_bool($figure) ? ($figure ? 'yes' : 'no') : $figure);
            return [$status, implode(array_map($line, array_keys($status), $status))];
        case 'keys':
            $keys = keys($arguments[0] ?? '');
            return [$keys, implode(array_map(static fn (string $key): string => shown($key) . "\n", $keys))];
        case 'get':
            $value = value($arguments[0]);
            return [$value, (is_string($value) ? $value : var_export($value, true)) . "\n"];
        case 'set':
            $value = typed($arguments[1], $options['type'] ?? 'string');
            $ttl = integer($options['ttl'] ?? '0', '--ttl');
            if ($ttl < 0) {
                throw new Failure('--ttl cannot be negative', USAGE);
            }
            return apcu_store($arguments[0], $value, $ttl)
                ? $counted('stored', 1)
                : throw new Failure('the value does not fit in the cache', FAILED);
        case 'delete':
            return $counted('deleted', isset($options['prefix'])
                ? count(array_filter(keys($options['prefix']), apcu_delete(...)))
                : forEvery($arguments, apcu_delete(...), 'no such key'));
        case 'clear':
            return [['cleared' => apcu_clear_cache()], "cleared\n"];
        case 'dump':
            return $counted('dumped', hearth_dump($arguments[0]));
        case 'load':
            return $counted('loaded', hearth_load($arguments[0]));
        default:
            if (!function_exists('opcache_reset') || hearth_status()['script_cache']['state'] === 'left to OPcache') {
                throw new Failure('Hearth caches no scripts on PHP ' . PHP_VERSION, FAILED);
            }
            return isset($options['all'])
                ? [['reset' => opcache_reset()], "reset\n"]
                : $counted('invalidated', forEvery($arguments, opcache_invalidate(...), 'no such file'));
    }
}

/** @param list<string> $argv */
function main(array $argv): int
{
    [$arguments, $options] = split(array_slice($argv, 1));
    if (isset($options['help']) || $arguments === ['-h'] || $arguments === ['help']) {
        echo HELP;
        return 0;
    }
    $command = array_shift($arguments) ?? throw new Failure('no command is given', USAGE);
    check($command, $arguments, $options);
    if (getenv(READY) === false) {
        return runAgain($argv, $command, $options);
    }
    if (!function_exists('hearth_status') || !(hearth_status()['user_cache']['shared'] ?? false)) {
        throw new Failure('the segment cannot be used', NO_SEGMENT);
    }
    set_error_handler(static function (int $level, string $message): never {
        throw new ErrorException($message, FAILED);
    });
    [$result, $text] = perform($command, $arguments, $options);
    echo isset($options['json']) ? json($result) : $text;
    return 0;
}

function json(mixed $value): string
{
    $flags = JSON_THROW_ON_ERROR | JSON_INVALID_UTF8_SUBSTITUTE | JSON_UNESCAPED_SLASHES | JSON_PRESERVE_ZERO_FRACTION;
    return json_encode($value, $flags, 5000) . "\n";
}

try {
    exit(main($argv));
} catch (Failure | ErrorException | JsonException | \Error $error) {
    $status = $error instanceof Failure ? $error->getCode() : FAILED;
    $hint = $status === USAGE ? "\nTry hearth --help." : '';
    fwrite(STDERR, 'hearth: ' . shown($error->getMessage()) . "$hint\n");
    if (in_array('--json', $argv, true)) {
        echo json(['error' => $error->getMessage()]);
    }
    exit($status);
}
