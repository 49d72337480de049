<?php

declare(strict_types=1);

namespace Hearth\Command;

use APCUIterator;

/** The named segment that a subcommand works on. */
final class Segment
{
    /** Set in the second run's environment. */
    private const READY = 'HEARTH_COMMAND_READY';

    /**
     * A segment and a namespace are start-up settings, so this runs the command again in a PHP that has them, and
     * returns only there. Only filling a cache is a reason to create one.
     */
    public static function open(Arguments $arguments, bool $mayCreate = false): void
    {
        if (getenv(self::READY) === false) {
            self::runAgain($arguments, $mayCreate);
        } elseif (!function_exists('hearth_status') || !(hearth_status()['user_cache']['shared'] ?? false)) {
            throw new Failure('the segment cannot be used', Failure::UNREACHABLE);
        }
    }

    /** @return list<string> */
    public static function keys(string $prefix): array
    {
        [$keys, $format] = [[], (int) constant('APC_ITER_KEY')];
        /** @var array{key: string} $item */
        foreach (new APCUIterator('/^' . preg_quote($prefix, '/') . '/', $format, 1000) as $item) {
            $keys[] = $item['key'];
        }
        sort($keys, SORT_STRING);
        return $keys;
    }

    private static function runAgain(Arguments $arguments, bool $mayCreate): never
    {
        $configured = static fn (string $name): string => is_string($value = get_cfg_var($name)) ? $value : '';
        $path = $arguments->value('segment') ?? $configured('hearth.segment');
        if ($path === '') {
            $pool = in_array($arguments->command, ['status', 'invalidate'], true) ? ' or --fpm SOCKET' : '';
            $advice = "Give --segment PATH$pool, or set hearth.segment in php.ini";
            throw new Failure("no segment is named. $advice", Failure::UNREACHABLE);
        } elseif (!$mayCreate && !file_exists($path)) {
            throw new Failure("there is no segment at $path", Failure::UNREACHABLE);
        }
        $settings = Php::defining([
            'hearth.segment' => $path,
            'hearth.namespace' => $arguments->value('namespace') ?? $configured('hearth.namespace'),
            'hearth.script_cache' => 'on',
            'apc.enabled' => '1',
            'apc.enable_cli' => '1',
            'opcache.enable_cli' => '0',
            'opcache.restrict_api' => '',
            'display_errors' => 'stderr',
            'log_errors' => '0',
            'memory_limit' => '-1',
            ...(extension_loaded('hearth') ? [] : ['extension' => getenv('HEARTH_SO') ?: 'hearth']),
        ]);
        putenv(self::READY . '=1');
        Php::become([...Php::likeThis(), ...$settings, __FILE__, ...array_slice($_SERVER['argv'], 1)]);
    }
}
