<?php

declare(strict_types=1);

namespace Hearth\Checks;

/** The script cache has room for its code, names and strings. */
final class ScriptCacheRoom implements Check
{
    public function run(Facts $facts): iterable
    {
        if ($facts->scripts('keys') > 0.9 * $facts->scripts('max_keys')) {
            $files = min(2 * $facts->scripts('max_keys'), 1_000_000);
            $problem = 'The script cache is running out of keys.';
            yield Finding::curedBy('opcache.max_accelerated_files', $files, 'few-script-keys', $problem);
        } elseif ($facts->scripts('full') !== 0 || self::passesOverScripts($facts)) {
            $size = doubled($facts->scripts('total_bytes'));
            $problem = 'The scripts in use do not fit, so some run uncached.';
            yield Finding::curedBy('opcache.memory_consumption', $size, 'script-cache-small', $problem);
        }
        $strings = $facts->scripts('max_string_bytes');
        if ($strings > 0 && $facts->scripts('string_bytes') > 0.95 * $strings) {
            $problem = 'Scripts have run out of room to share strings.';
            yield Finding::curedBy('opcache.interned_strings_buffer', doubled($strings), 'few-strings', $problem);
        }
    }

    /** Large scripts that do not fit leave room for small ones, so the cache never counts as full. */
    private static function passesOverScripts(Facts $facts): bool
    {
        return $facts->scripts('free_bytes') < $facts->scripts('total_bytes') / 4
            && $facts->scripts('misses') > 2 * $facts->scripts('scripts') + $facts->scripts('hits') / 10;
    }
}
