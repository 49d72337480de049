<?php

declare(strict_types=1);

namespace Hearth\Command;

/**
 * The doctor's findings, as data and as text.
 *
 * @phpstan-import-type Outcome from Examination
 * @phpstan-import-type Problem from Examination
 */
final class Report
{
    private const CHANGED = '  Note     Its ini files have changed since it started. Restart it, and ask again.';

    /** @param list<Outcome> $outcomes */
    public static function of(array $outcomes): Result
    {
        $outcomes = self::merged($outcomes);
        $count = array_sum(array_map(static fn (array $outcome): int => count($outcome['problems']), $outcomes));
        $lines = array_merge(...array_map(self::section(...), $outcomes));
        $lines[] = match ($count) {
            0 => 'No problems found.',
            1 => '1 problem found. After a change, restart the server.',
            default => "$count problems found. After a change, restart the server.",
        };
        $kinds = array_column($outcomes, 'kind');
        if ($count > 0 && array_intersect($kinds, ['fpm', 'apache']) !== [] && @fileowner('/proc/self') !== 0) {
            $lines[] = 'Servers start as root, and you are not. If a permission is denied, try again with sudo.';
        }
        if (in_array('fpm', $kinds, true)) {
            $lines[] = 'This is how PHP would start now. To see how full the running caches are, add --fpm SOCKET.';
        } elseif ($kinds === ['cli']) {
            $lines[] = 'No configuration of PHP-FPM or Apache was found. To ask a running pool, add --fpm SOCKET.';
        }
        $text = implode("\n", [...array_map(Console::harmless(...), $lines), '']);
        return new Result(['healthy' => $count === 0, 'configurations' => $outcomes], $text, (int) ($count > 0));
    }

    /**
     * Pools that are alike are reported once.
     *
     * @param list<Outcome> $outcomes
     * @return list<Outcome>
     */
    private static function merged(array $outcomes): array
    {
        $merged = [];
        foreach ($outcomes as $outcome) {
            $key = serialize([...$outcome, 'pools' => [], 'follower' => $outcome['follower'] === null]);
            $outcome['pools'] = [...$merged[$key]['pools'] ?? [], ...$outcome['pools']];
            $merged[$key] = $outcome;
        }
        return array_values($merged);
    }

    /**
     * @param Outcome $outcome
     * @return list<string>
     */
    private static function section(array $outcome): array
    {
        $pools = (count($outcome['pools']) > 1 ? ', pools ' : ', pool ') . implode(', ', $outcome['pools']);
        $keeper = static fn (string $name): string => match ($name) {
            'none' => $outcome['kind'] === 'cli' ? 'not cached, as is usual for commands' : 'not cached',
            'unknown' => $name,
            default => "cached by $name",
        };
        return [
            $outcome['title'] . ($outcome['pools'] === [] ? '' : $pools),
            '  php.ini  ' . ($outcome['php_ini'] ?? 'none'),
            '  Values   ' . $keeper($outcome['values']),
            '  Scripts  ' . $keeper($outcome['scripts']),
            ...($outcome['follower'] === null ? [] : ["  Redis    {$outcome['follower']}"]),
            ...($outcome['changed_since_start'] ? [self::CHANGED] : []),
            '',
            ...array_merge(...array_map(self::problem(...), $outcome['problems'])),
        ];
    }

    /**
     * @param Problem $problem
     * @return list<string>
     */
    private static function problem(array $problem): array
    {
        $place = rtrim(sprintf('%s:%d  %s', $problem['file'] ?? '', $problem['line'] ?? 0, $problem['text'] ?? ''));
        return [
            "  Problem  {$problem['problem']} [{$problem['id']}]",
            ...($problem['detail'] === '' ? [] : ["  Detail   {$problem['detail']}"]),
            ...($problem['line'] === null ? [] : ["  Where    $place"]),
            "  Fix      {$problem['fix']}",
            '',
        ];
    }
}
