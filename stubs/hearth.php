<?php

/**
 * Hearth's own functions, for IDEs and static analysers. Never load this file.
 *
 * Those tools already know the apcu_*, apc_* and opcache_* functions.
 */

declare(strict_types=1);

/**
 * The figures of both caches.
 *
 * @return array{
 *     version: string, user_cache: array<string, int|bool>, script_cache: array<string, int|bool|string>,
 *     preload: array<string, int|string|null>, follower: array<string, int|bool|string>
 * }
 */
function hearth_status(): array
{
}

/**
 * What Hearth has had to say about the settings that this request runs on. The lines may hold paths.
 *
 * @return list<string>
 */
function hearth_warnings(): array
{
}

/**
 * The kinds of the other processes that use the named segment.
 *
 * @return list<'server'|'server with OPcache'|'command'|'unknown'>
 */
function hearth_segment_users(): array
{
}

/** Restarts a key's TTL from now, atomically. 0 removes the TTL. It returns false if there is no such key. */
function hearth_touch(string $key, int $ttl): bool
{
}

/**
 * Writes a snapshot, and returns the number of entries in it. It returns false after a warning.
 *
 * @param bool $all_namespaces for a command with a named segment
 * @param (callable(int): void)|null $progress gets each new percentage, and may throw to call it off
 */
function hearth_dump(string $path, bool $all_namespaces = false, ?callable $progress = null): int|false
{
}

/**
 * Stores a snapshot's entries, and returns how many. It returns false after a warning. A damaged one stores nothing.
 *
 * @param bool $all_namespaces for a command with a named segment
 * @param (callable(int): void)|null $progress gets each new percentage, and may throw to call it off
 */
function hearth_load(string $path, bool $all_namespaces = false, ?callable $progress = null): int|false
{
}

/**
 * One page of the entries whose keys contain a text.
 *
 * @param 'key'|'size'|'hits'|'created'|'accessed'|'expires' $order
 * @return array{
 *     total: int,
 *     entries: list<array{key: string, size: int, hits: int, ttl: int, created: int, accessed: int}>
 * }
 */
function hearth_entries(string $containing = "", string $order = "key", int $offset = 0, int $limit = 50): array
{
}

/**
 * The keys under a prefix, grouped by their next part, largest first.
 *
 * @return list<array{prefix: string, entries: int, size: int}>
 */
function hearth_prefixes(string $under = "", int $limit = 20): array
{
}

/**
 * A key's value, or its serialized form if it holds objects. It wakes no object and counts no hit.
 *
 * @return array{serialized: bool, value: mixed}|null
 */
function hearth_inspect(string $key): ?array
{
}

/**
 * How full each of a number of equal stretches of the user cache is, from 0 to 1.
 *
 * @return array{free_blocks: int, largest_free_block: int, used: list<float>}|null
 */
function hearth_memory_map(int $cells = 256): ?array
{
}

/** Whether a copy of this key would be kept fresh: `hearth follow` has its prefix, and is hearing from Redis. */
function hearth_follows(string $key): bool
{
}

/**
 * Tells the named segment what has happened to its follower, which is this command. It throws an Error if it cannot.
 *
 * @internal for `hearth follow`
 * @param 'start'|'reset'|'lost'|'changed'|'asked'|'answered' $event
 * @param list<string> $names the prefixes for `start`, and the keys for `changed`
 */
function hearth_follower(string $event, array $names = []): void
{
}
