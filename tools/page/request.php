<?php

/** Reading the request, and linking to one like it. */

declare(strict_types=1);

namespace Hearth\Status;

/** @param array<mixed> $source */
function text(array $source, string $name): string
{
    return is_string($source[$name] ?? null) ? $source[$name] : '';
}

/** @param array<string, string|int|null> $changes */
function url(array $changes): string
{
    $kept = array_intersect_key($_GET, array_flip(['tab', 'q', 'order', 'page', 'under']));
    $isGiven = static fn (mixed $value): bool => is_scalar($value) && $value !== '';
    return '?' . http_build_query(array_filter($changes + $kept, $isGiven));
}

function page(): int
{
    return min(max((int) text($_GET, 'page'), 1), 1_000_000);
}

/**
 * Whether the browser uses HTTPS, perhaps to a proxy. A form's Origin tells even where the proxy does not.
 *
 * Anybody can forge these headers, but only to make their own cookie stricter.
 */
function isOverTls(): bool
{
    $signs = [
        'HTTPS' => '/^(?!off$)./i', 'HTTP_ORIGIN' => '/^https:/i', 'HTTP_X_FORWARDED_PROTO' => '/^https/i',
        'HTTP_X_FORWARDED_SSL' => '/^on$/i', 'HTTP_FORWARDED' => '/^[^,]*\bproto="?https/i',
    ];
    foreach ($signs as $name => $pattern) {
        if (preg_match($pattern, text($_SERVER, $name)) === 1) {
            return true;
        }
    }
    return false;
}
