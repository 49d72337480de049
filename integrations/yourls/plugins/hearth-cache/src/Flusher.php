<?php

declare(strict_types=1);

namespace Hearth\Yourls;

use Closure;
use Generator;
use PDOException;
use RuntimeException;
use Throwable;

/**
 * Moves the buffer into the database, each record exactly once.
 *
 * The transaction that writes records also writes a receipt of their IDs, and they leave the buffer after it commits.
 * Every flush first locks the receipt and removes what it lists. So wherever a flush stops, the next one finds each
 * record either unwritten or on the receipt. That needs InnoDB: without it a record is written at most once.
 */
final class Flusher
{
    /** Keeps a long backlog within PHP's memory limit. */
    private const RECORDS_PER_TRANSACTION = 10000;
    /** The errors after which nobody knows whether the statement ran. */
    private const CONNECTION_LOST = [1053, 1927, 2006, 2013];

    public readonly Health $health;
    public readonly FormerBuffer $former;
    private bool $connected = false;

    /** @param Closure(): Tables $connect */
    public function __construct(
        private readonly Buffer $buffer,
        private readonly Schedule $schedule,
        private readonly Log $log,
        private readonly Closure $connect,
    ) {
        $this->health = new Health($buffer->settings);
        $this->former = new FormerBuffer($buffer->settings);
    }

    /** @return ?array{clicks: int, rows: int, rejected: int} null after a failure, which is logged */
    public function flush(): ?array
    {
        $totals = ['clicks' => 0, 'rows' => 0, 'rejected' => 0];
        $size = $this->buffer->size();
        $this->connected = true;
        try {
            foreach ($this->batches() as $batch) {
                $this->logRejections($batch);
                $totals['clicks'] += $batch->clicks;
                $totals['rows'] += $batch->rows;
                $totals['rejected'] += count($batch->rejections);
            }
        } catch (Throwable $error) {
            // Whatever it is, it must not cost the visitor the redirect.
            $this->log->error("the flush failed, and its records stay buffered: {$error->getMessage()}");
            $this->health->noteFailure($error->getMessage(), $this->connected && !self::isConnectionLost($error));
            $this->schedule->noteFailure();
            return null;
        }
        $this->buffer->shrink($size);
        $this->health->noteSuccess();
        $this->schedule->noteSuccess();
        $this->log->debug("flushed {$totals['clicks']} clicks and {$totals['rows']} log rows");
        return $totals;
    }

    /** Whether what is buffered now can be expected to arrive, once. */
    public function isDependable(): bool
    {
        return !$this->health->isStuck() && ($this->health->isOnInnoDb() ?? $this->tablesWithoutInnoDb() === []);
    }

    /** @return list<string> by asking the database. None if it does not answer. */
    public function tablesWithoutInnoDb(): array
    {
        try {
            return $this->checkEngines(($this->connect)());
        } catch (PDOException) {
            $this->health->noteEngines(null);
            return [];
        }
    }

    /**
     * Writes records that were never buffered. Like YOURLS, it tries only once.
     *
     * @param list<string|list<string>> $records
     */
    public function writeDirectly(array $records): void
    {
        try {
            $this->logRejections(new Batch(($this->connect)(), $records));
        } catch (PDOException $error) {
            $this->log->error("a click could not be written: {$error->getMessage()}");
        }
    }

    /** @return Generator<Batch> each after it has been written */
    private function batches(): Generator
    {
        $former = $this->former->unseenIds();
        foreach (array_chunk($former, self::RECORDS_PER_TRANSACTION) as $ids) {
            yield from $this->move($this->former->buffer, $ids, $this->former->ownOf(...));
        }
        $this->former->noteSeen($former);
        foreach (array_chunk($this->buffer->ids(), self::RECORDS_PER_TRANSACTION) as $ids) {
            yield from $this->move($this->buffer, $ids, static fn (array $records): array => $records);
        }
    }

    /**
     * @param list<string> $ids
     * @param Closure(array, Tables): array $choose which of the records are to be written
     * @return Generator<Batch>
     */
    private function move(Buffer $buffer, array $ids, Closure $choose): Generator
    {
        $identity = $buffer->identity() ?? throw new RuntimeException('the cache has no room for one key');
        $this->connected = false;
        $tables = ($this->connect)();
        $this->connected = true;
        if ($tables->pdo->inTransaction()) {
            throw new RuntimeException('other code has a transaction open');
        }
        $canRollBack = $this->checkEngines($tables) === [];
        try {
            $buffer->remove($tables->beginWithReceipt($identity));
            // Values are read under the lock, so any that another flush has written meanwhile are gone.
            $records = $choose($buffer->read($ids), $tables);
            $together = $canRollBack ? $records : [];
            $batch = new Batch($tables, array_values($together));
            $tables->commitWithReceipt($identity, array_keys($together));
            $buffer->remove(array_keys($together));
        } finally {
            $this->abandon($tables);
        }
        yield from $canRollBack ? [$batch] : self::moveOneByOne($buffer, $records, $tables);
    }

    /**
     * Each record leaves the buffer before it is written, and comes back only if it certainly was not.
     *
     * @param array<string, string|list<string>> $records by ID
     * @return Generator<Batch>
     */
    private static function moveOneByOne(Buffer $buffer, array $records, Tables $tables): Generator
    {
        foreach ($records as $id => $record) {
            if (!$buffer->take($id)) {
                continue;
            }
            try {
                yield new Batch($tables, [$record]);
            } catch (PDOException $error) {
                if (!self::isConnectionLost($error)) {
                    $buffer->put($id, $record);
                }
                throw $error;
            }
        }
    }

    /** @return list<string> */
    private function checkEngines(Tables $tables): array
    {
        $others = $tables->withoutInnoDb();
        $this->health->noteEngines($others === []);
        return $others;
    }

    private function logRejections(Batch $batch): void
    {
        foreach ($batch->rejections as $rejection) {
            $this->log->error("the database rejected $rejection");
        }
    }

    private static function isConnectionLost(Throwable $error): bool
    {
        return $error instanceof PDOException && in_array($error->errorInfo[1] ?? null, self::CONNECTION_LOST, true);
    }

    private function abandon(Tables $tables): void
    {
        try {
            if ($tables->pdo->inTransaction()) {
                $tables->pdo->rollBack();
            }
        } catch (PDOException $error) {
            // The connection is gone, and the server rolls back by itself.
            $this->log->debug("could not roll back: {$error->getMessage()}");
        }
    }
}
