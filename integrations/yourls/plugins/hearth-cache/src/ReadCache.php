<?php

declare(strict_types=1);

namespace Hearth\Yourls;

/**
 * Copies of what the database holds.
 *
 * Each copy is stamped with the version that was current before the database was read, and dropping removes the
 * version. So a reader that overlaps an edit cannot bring the old value back, and dropping needs no free memory.
 */
final class ReadCache
{
    /** @var array<string, ?string> the version at each miss that has not been filled yet */
    private array $misses = [];

    /** @param string $era copies of another era are not read */
    public function __construct(
        private readonly string $prefix,
        private readonly int $timeout,
        private readonly string $era = '',
    ) {
    }

    public function get(string $name): ?array
    {
        $version = Keys::token("{$this->prefix}version");
        $copy = apcu_fetch($this->key($name));
        if (is_array($copy) && $copy[0] === $version) {
            return $copy[1];
        }
        $this->misses[$name] = $version;
        return null;
    }

    /** Keeps what the database answered after a miss. Without a miss before it, this does nothing. */
    public function fill(string $name, array $value): void
    {
        if (isset($this->misses[$name])) {
            @apcu_store($this->key($name), [$this->misses[$name], $value], $this->timeout);
            unset($this->misses[$name]);
        }
    }

    public function drop(string $name): void
    {
        apcu_delete($this->key($name));
    }

    public function dropAll(): void
    {
        apcu_delete("{$this->prefix}version");
    }

    private function key(string $name): string
    {
        return "{$this->prefix}copy:$this->era:$name";
    }
}
