<?php

declare(strict_types=1);

namespace Hearth\Yourls;

use PDOException;

/** Writes records inside a transaction, leaving out those that the database rejects. */
final class Batch
{
    private const LINKS_PER_STATEMENT = 100;
    private const ROWS_PER_STATEMENT = 500;
    /** SQLSTATE classes that blame a value: bad data, a constraint, and a trigger's SIGNAL. */
    private const BAD_VALUE_CLASSES = ['22', '23', '45'];
    /** Errors that blame a value under a general SQLSTATE: truncation, bad characters, and MySQL's CHECK. */
    private const BAD_VALUE_ERRORS = [1265, 1267, 1270, 1271, 1300, 1366, 3819, 3854, 3988];

    public int $clicks = 0;
    public int $rows = 0;
    /** @var list<string> each rejected value, with the reason */
    public array $rejections = [];

    /** @param list<string|list<string>> $records */
    public function __construct(Tables $tables, array $records)
    {
        $counts = array_count_values(array_filter($records, is_string(...)));
        // Servers that share a database then lock its rows in the same order.
        ksort($counts, SORT_STRING);
        $clicks = array_map(null, array_map(strval(...), array_keys($counts)), $counts);
        foreach (array_chunk($clicks, self::LINKS_PER_STATEMENT) as $chunk) {
            $this->clicks += array_sum(array_column($this->write($tables->addClicks(...), $chunk), 1));
        }
        foreach (array_chunk(array_filter($records, is_array(...)), self::ROWS_PER_STATEMENT) as $chunk) {
            $this->rows += count($this->write($tables->addLogRows(...), $chunk));
        }
    }

    /** The items that were accepted. A failed statement changes nothing, so its halves can be tried again. */
    private function write(callable $statement, array $items): array
    {
        try {
            $statement($items);
            return $items;
        } catch (PDOException $error) {
            if (!self::blamesValue($error)) {
                throw $error;
            }
        }
        if (count($items) === 1) {
            $this->rejections[] = json_encode($items[0], JSON_INVALID_UTF8_SUBSTITUTE) . ": {$error->getMessage()}";
            return [];
        }
        [$first, $second] = array_chunk($items, intdiv(count($items) + 1, 2));
        return [...$this->write($statement, $first), ...$this->write($statement, $second)];
    }

    private static function blamesValue(PDOException $error): bool
    {
        return in_array(substr((string) $error->getCode(), 0, 2), self::BAD_VALUE_CLASSES, true)
            || in_array($error->errorInfo[1] ?? null, self::BAD_VALUE_ERRORS, true);
    }
}
