<?php

declare(strict_types=1);

namespace Hearth\Status;

/** Counts that expire, shared by all workers: the page's memory of logins, and of attempts at one. */
interface Tallies
{
    /** 0 if there is no such count. */
    public function get(string $name): int;

    /** Adds one atomically. A new count lasts for `$seconds`. Null if it could not be stored. */
    public function raise(string $name, int $seconds): ?int;

    /** Whether it is gone. */
    public function remove(string $name): bool;
}
