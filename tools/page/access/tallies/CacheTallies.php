<?php

declare(strict_types=1);

namespace Hearth\Status;

/** Tallies in the user cache, for a PHP that can write no file. Emptying the cache ends every login. */
final class CacheTallies implements Tallies
{
    private const PREFIX = 'hearth:status-page:';

    /** Without all three functions, a login could begin that cannot be counted, or cannot be ended. */
    public static function open(): ?self
    {
        $isUsable = function_exists('apcu_inc') && function_exists('apcu_fetch') && function_exists('apcu_delete');
        return $isUsable ? new self() : null;
    }

    public function get(string $name): int
    {
        return (int) apcu_fetch(self::PREFIX . $name);
    }

    public function raise(string $name, int $seconds): ?int
    {
        $count = @apcu_inc(self::PREFIX . $name, ttl: $seconds);
        return is_int($count) ? $count : null;
    }

    public function remove(string $name): bool
    {
        return apcu_delete(self::PREFIX . $name) === true || $this->get($name) === 0;
    }
}
