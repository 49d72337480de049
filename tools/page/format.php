<?php

/** Bytes and numbers as people read them. */

declare(strict_types=1);

namespace Hearth\Status;

/** With control characters and bytes that are not UTF-8 spelled out. */
function printable(string $bytes, string $allowed = ''): string
{
    $unprintable = preg_match('//u', $bytes) ? '/[\x00-\x1f\x7f]/' : '/[^\x20-\x7e]/';
    $spell = static function (array $found) use ($allowed): string {
        $byte = (string) $found[0];
        return str_contains($allowed, $byte) ? $byte : '\x' . bin2hex($byte);
    };
    return (string) preg_replace_callback($unprintable, $spell, $bytes);
}

function bytes(int|float $size): string
{
    $power = min(3, (int) log(max($size, 1), 1024));
    return number_format($size / 1024 ** $power, $power > 0 ? 1 : 0) . ' ' . ['B', 'kB', 'MB', 'GB'][$power];
}

function percent(int|float $part, int|float $whole): string
{
    return $whole > 0 ? number_format(100 * $part / $whole, 1) . '%' : '–';
}

function duration(int $seconds): string
{
    foreach (['d' => 86400, 'h' => 3600, 'min' => 60] as $unit => $length) {
        if ($seconds >= 2 * $length) {
            return intdiv($seconds, $length) . " $unit";
        }
    }
    return max($seconds, 0) . ' s';
}
