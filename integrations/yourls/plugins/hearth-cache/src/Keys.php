<?php

declare(strict_types=1);

namespace Hearth\Yourls;

use APCUIterator;

/** Operations that the cache's own API lacks. */
final class Keys
{
    /** @return list<string> */
    public static function startingWith(string $prefix): array
    {
        $found = new APCUIterator('/^' . preg_quote($prefix, '/') . '/', APC_ITER_KEY, 1000);
        return array_keys(iterator_to_array($found));
    }

    /** The TTL of an entry that must stay. Under apc.ttl, APCu drops an idle entry that has none. */
    public static function noExpiry(): int
    {
        return (int) ini_get('apc.ttl') > 0 ? 10 * 365 * 86400 : 0;
    }

    /** The random text under a key, made by whoever asks first. Null if the cache has no room for it. */
    public static function token(string $key): ?string
    {
        $token = apcu_fetch($key);
        if ($token === false) {
            @apcu_add($key, bin2hex(random_bytes(16)), self::noExpiry());
            $token = apcu_fetch($key);
        }
        return is_string($token) ? $token : null;
    }
}
