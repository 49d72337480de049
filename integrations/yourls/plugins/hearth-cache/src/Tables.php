<?php

declare(strict_types=1);

namespace Hearth\Yourls;

use PDO;
use PDOException;
use PDOStatement;

/** Every SQL statement of the plugin. Only table names, which come from the configuration, are put in as text. */
final class Tables
{
    public const LOG_COLUMNS = ['click_time', 'shorturl', 'referrer', 'user_agent', 'ip_address', 'country_code'];
    private const NO_SUCH_TABLE = '42S02';
    private const RECEIPT_DAYS = 90;

    /** @var list<string> */
    private readonly array $names;
    private readonly string $links;
    private readonly string $log;
    private readonly string $receipts;

    public function __construct(public readonly PDO $pdo, string $links, string $log, string $receipts)
    {
        $quote = static fn (string $name): string => '`' . str_replace('`', '``', $name) . '`';
        $this->names = [$links, $log, $receipts];
        [$this->links, $this->log, $this->receipts] = array_map($quote, $this->names);
    }

    /** @return list<string> those of the tables that exist, and that a rollback may leave changed */
    public function withoutInnoDb(): array
    {
        $sql = "SELECT table_name FROM information_schema.tables
            WHERE table_schema = DATABASE() AND table_name IN (?, ?, ?) AND NOT engine <=> 'InnoDB' ORDER BY 1";
        return $this->run($sql, $this->names)->fetchAll(PDO::FETCH_COLUMN);
    }

    public function hasLink(string $keyword): bool
    {
        return $this->run("SELECT 1 FROM $this->links WHERE keyword = ?", [$keyword])->fetchAll() !== [];
    }

    /**
     * Begins a transaction that holds a buffer's receipt locked, waiting for whoever holds it now.
     *
     * @return list<string> the IDs of the records that the last committed flush wrote
     */
    public function beginWithReceipt(string $buffer): array
    {
        $receipt = $this->lockReceipt($buffer);
        if ($receipt === null) {
            $this->pdo->rollBack();
            $this->createReceipt($buffer);
            $receipt = $this->lockReceipt($buffer) ?? throw new PDOException("$this->receipts lost a new row");
        }
        return $receipt === '' ? [] : explode(',', $receipt);
    }

    /** @param list<string> $ids */
    public function commitWithReceipt(string $buffer, array $ids): void
    {
        $sql = "UPDATE $this->receipts SET records = ?, written = NOW() WHERE buffer = ?";
        $this->run($sql, [implode(',', $ids), $buffer]);
        $this->pdo->commit();
    }

    /** @param non-empty-list<array{string, int}> $clicks keywords and what to add to each */
    public function addClicks(array $clicks): void
    {
        // A sum rather than a CASE, because under some collations two of the keywords are the same link.
        $sum = self::repeat('(keyword = ?) * ?', count($clicks), ' + ');
        $keywords = self::repeat('?', count($clicks));
        $sql = "UPDATE $this->links SET clicks = clicks + ($sum) WHERE keyword IN ($keywords)";
        $this->run($sql, [...array_merge(...$clicks), ...array_column($clicks, 0)]);
    }

    /** @param non-empty-list<list<string>> $rows */
    public function addLogRows(array $rows): void
    {
        $columns = implode(', ', self::LOG_COLUMNS);
        $values = self::repeat('(' . self::repeat('?', count(self::LOG_COLUMNS)) . ')', count($rows));
        $this->run("INSERT INTO $this->log ($columns) VALUES $values", array_merge(...$rows));
    }

    private function lockReceipt(string $buffer): ?string
    {
        $this->pdo->beginTransaction();
        try {
            $found = $this->run("SELECT records FROM $this->receipts WHERE buffer = ? FOR UPDATE", [$buffer]);
            return $found->fetchAll(PDO::FETCH_COLUMN)[0] ?? null;
        } catch (PDOException $error) {
            return $error->getCode() === self::NO_SUCH_TABLE ? null : throw $error;
        }
    }

    private function createReceipt(string $buffer): void
    {
        $insert = "INSERT IGNORE INTO $this->receipts (buffer, records, written) VALUES (?, '', NOW())";
        try {
            $this->run($insert, [$buffer]);
        } catch (PDOException $error) {
            // Only when needed, so that an account without CREATE can use a table made for it.
            if ($error->getCode() !== self::NO_SUCH_TABLE) {
                throw $error;
            }
            $this->pdo->exec("CREATE TABLE IF NOT EXISTS $this->receipts (
                buffer CHAR(32) NOT NULL PRIMARY KEY, records MEDIUMTEXT NOT NULL, written DATETIME NOT NULL
            ) ENGINE=InnoDB CHARSET=ascii");
            $this->run($insert, [$buffer]);
        }
        // A cache that does not outlive its server leaves a row behind at each restart.
        $this->run("DELETE FROM $this->receipts WHERE written < NOW() - INTERVAL ? DAY", [self::RECEIPT_DAYS]);
    }

    /** @param list<string|int> $values */
    private function run(string $sql, array $values): PDOStatement
    {
        $statement = $this->pdo->prepare($sql);
        foreach ($values as $at => $value) {
            $statement->bindValue($at + 1, $value, is_int($value) ? PDO::PARAM_INT : PDO::PARAM_STR);
        }
        $statement->execute();
        return $statement;
    }

    private static function repeat(string $sql, int $times, string $between = ', '): string
    {
        return implode($between, array_fill(0, $times, $sql));
    }
}
