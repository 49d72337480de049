<?php

declare(strict_types=1);

namespace Hearth\Yourls;

/**
 * Clicks and log rows on their way to the database.
 *
 * Each is a record under a key of its own, written once and never changed, so there is no index for a killed worker
 * to leave half-updated. The size is only an estimate for the bound, and every flush corrects it.
 */
final class Buffer
{
    /** What hearth.keep_prefixes must cover. */
    public readonly string $prefix;

    public function __construct(public readonly Settings $settings, ?string $prefix = null)
    {
        $this->prefix = $prefix ?? $settings->keys('buffer');
    }

    /** @param string|list<string> $record */
    public static function keywordOf(string|array $record): string
    {
        return is_string($record) ? $record : $record[array_search('shorturl', Tables::LOG_COLUMNS, true)];
    }

    /** When a record was added. */
    public static function timeOf(string $id): int
    {
        return intdiv((int) hexdec(substr($id, 0, 14)), 1_000_000);
    }

    /**
     * @param string|list<string> $record a clicked keyword, or a log row in the order of Tables::LOG_COLUMNS
     * @return bool false if there is no room, and the caller must write the record itself
     */
    public function add(string|array $record): bool
    {
        if ($this->size() >= $this->settings->maxBuffered || $this->identity() === null) {
            return false;
        }
        // The time comes first, so that sorted IDs give the log its order.
        $id = sprintf('%014x', (int) (microtime(true) * 1e6)) . bin2hex(random_bytes(6));
        if (!$this->put($id, $record)) {
            return false;
        }
        @apcu_inc("{$this->prefix}size");
        return true;
    }

    /** Tells this buffer from those of other servers on the same database. */
    public function identity(): ?string
    {
        return Keys::token("{$this->prefix}identity");
    }

    public function size(): int
    {
        return (int) apcu_fetch("{$this->prefix}size");
    }

    /** @return list<string> oldest first */
    public function ids(): array
    {
        $ids = $this->idsOf(Keys::startingWith($this->key('')));
        sort($ids, SORT_STRING);
        return $ids;
    }

    /**
     * @param list<string> $ids
     * @return array<string, string|list<string>> those still buffered, by ID
     */
    public function read(array $ids): array
    {
        $found = apcu_fetch(array_map($this->key(...), $ids)) ?: [];
        return array_combine($this->idsOf(array_keys($found)), $found);
    }

    /** @return list<string> the IDs of a link's clicks, without its log rows */
    public function clicksOf(string $keyword): array
    {
        $found = [];
        foreach (array_chunk($this->ids(), 1000) as $ids) {
            $found[] = array_keys($this->read($ids), $keyword, true);
        }
        return array_merge(...$found);
    }

    /** @param string|list<string> $record */
    public function put(string $id, string|array $record): bool
    {
        return @apcu_add($this->key($id), $record, Keys::noExpiry());
    }

    /** Removes a record. Of several workers that try, one gets true. */
    public function take(string $id): bool
    {
        return apcu_delete($this->key($id));
    }

    /** @param list<string> $ids */
    public function remove(array $ids): void
    {
        apcu_delete(array_map($this->key(...), $ids));
    }

    /** Takes off the size what it was before a flush that emptied the buffer. */
    public function shrink(int $by): void
    {
        do {
            $size = apcu_fetch("{$this->prefix}size");
        } while (is_int($size) && !apcu_cas("{$this->prefix}size", $size, max(0, $size - $by)));
    }

    /** Asks all workers to write directly until resume(), or until the lock timeout if this one dies. */
    public function pause(): void
    {
        @apcu_inc("{$this->prefix}pauses", 1, $stored, $this->settings->lockTimeout);
    }

    public function resume(): void
    {
        if (@apcu_dec("{$this->prefix}pauses", 1, $stored, $this->settings->lockTimeout) <= 0) {
            apcu_delete("{$this->prefix}pauses");
        }
    }

    public function isPaused(): bool
    {
        return apcu_fetch("{$this->prefix}pauses") > 0;
    }

    private function key(string $id): string
    {
        return "{$this->prefix}record:$id";
    }

    /**
     * @param list<string> $keys
     * @return list<string>
     */
    private function idsOf(array $keys): array
    {
        return substr_replace($keys, '', 0, strlen($this->key('')));
    }
}
