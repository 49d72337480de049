<?php

declare(strict_types=1);

/** Median ns per call over five rounds of about 20 ms. $loop($n) makes $n calls. */
function measure(Closure $loop): float
{
    $time = static function (int $n) use ($loop): int {
        $start = hrtime(true);
        $loop($n);
        return hrtime(true) - $start;
    };
    $n = 1;
    while ($time($n) < 10_000_000) {
        $n *= 2;
    }
    $rounds = array_map(static fn (): float => $time(2 * $n) / (2 * $n), range(1, 5));
    sort($rounds);
    return $rounds[2];
}
