<?php

declare(strict_types=1);

namespace Hearth\Command;

use Hearth\Checks\Facts;

/**
 * What another PHP answers to the command. This class and Facts are sent there as a script, so they use nothing else.
 *
 * That PHP may lack Hearth, and has its own disable_functions and opcache.restrict_api, which are obeyed.
 */
final class Answer
{
    /**
     * @param list<string> $iniFiles in the order in which they were read
     * @param int|null $started when its script cache was made, if it tells
     * @param string|null $obstacle why its scripts could not be invalidated
     * @param list<string> $missing those that were to be invalidated and are no files
     */
    private function __construct(
        public readonly Facts $facts,
        public readonly string $version,
        public readonly array $iniFiles,
        public readonly ?int $started,
        public readonly ?string $obstacle,
        public readonly array $missing,
    ) {
    }

    /** @param array{command?: true, reset?: true, invalidate?: list<string>} $job */
    public static function give(string $marker, array $job): void
    {
        $facts = Facts::gather(isset($job['command']));
        $isAsked = isset($job['reset']) || isset($job['invalidate']);
        $obstacle = $isAsked ? self::obstacle($facts, isset($job['reset']) ? 'reset' : 'invalidate') : null;
        if ($obstacle === null && isset($job['reset']) && !self::reset()) {
            $obstacle = 'opcache_reset() has failed';
        }
        $isMissing = static fn (string $file): bool => !@opcache_invalidate($file, true);
        $missing = $obstacle === null ? array_values(array_filter($job['invalidate'] ?? [], $isMissing)) : [];
        $obstacle ??= $isAsked ? self::whatStaysPreloaded($facts, $job['invalidate'] ?? null) : null;
        // With opcache.file_update_protection=0 this script has been cached, and will never run again.
        if (function_exists('opcache_invalidate')) {
            @opcache_invalidate(__FILE__, true);
        }
        $started = (int) (self::status()['opcache_statistics']['start_time'] ?? 0) ?: null;
        $answer = new self($facts, PHP_VERSION, self::iniFiles(), $started, $obstacle, $missing);
        echo $marker, base64_encode(serialize($answer)), $marker;
    }

    /** @return list<string> */
    public static function iniFiles(): array
    {
        $loaded = function_exists('php_ini_loaded_file') ? (string) php_ini_loaded_file() : '';
        $scanned = function_exists('php_ini_scanned_files') ? (string) php_ini_scanned_files() : '';
        return array_values(array_filter([$loaded, ...explode(",\n", rtrim($scanned, "\n"))]));
    }

    private static function obstacle(Facts $facts, string $verb): ?string
    {
        $allowed = $facts->settings['opcache.restrict_api'] ?? '';
        $isStock = $facts->opcacheIsOn();
        return match (true) {
            !$isStock && $facts->scripts('enabled') === 0 && $facts->status !== [], !$facts->has('Zend OPcache')
                => 'it caches no scripts, so there is nothing to invalidate',
            !function_exists("opcache_$verb") => "opcache_$verb() is in its disable_functions",
            !str_starts_with(__FILE__, $allowed)
                => "its opcache.restrict_api allows only scripts under $allowed. Name such a folder with --script-dir",
            $isStock && $verb === 'reset' && ($facts->settings['opcache.file_cache'] ?? '') !== ''
                && !$facts->isOn('opcache.validate_timestamps')
                => 'after a reset OPcache would read the old scripts back from its opcache.file_cache. Name the files',
            default => null,
        };
    }

    /** @param list<string>|null $files none after a reset */
    private static function whatStaysPreloaded(Facts $facts, ?array $files): ?string
    {
        /** @var list<string> $preloaded */
        $preloaded = self::status()['preload_statistics']['scripts'] ?? [];
        $real = static fn (string $file): string => @realpath($file) ?: $file;
        $kept = $files === null ? $preloaded : array_intersect(array_map($real, $files), $preloaded);
        return match (true) {
            $kept === [] => null,
            $facts->opcacheIsOn() => 'OPcache keeps what it has preloaded until PHP-FPM is reloaded',
            default => $files === null ? null : 'only --all replaces what is preloaded: ' . implode(', ', $kept),
        };
    }

    /** @return array<mixed> */
    private static function status(): array
    {
        return (function_exists('opcache_get_status') ? @opcache_get_status(false) : false) ?: [];
    }

    /** OPcache refuses while an earlier reset waits for requests to end, and serves nothing cached meanwhile. */
    private static function reset(): bool
    {
        return @opcache_reset() || (self::status()['restart_pending'] ?? false) === true;
    }
}
