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

    /** The random text under a key, made by whoever asks first. Null if the cache has no room for it. */
    public static function token(string $key): ?string
    {
        $token = apcu_fetch($key);
        if ($token === false) {
            @apcu_add($key, bin2hex(random_bytes(16)));
            $token = apcu_fetch($key);
        }
        return is_string($token) ? $token : null;
    }
}
