<?php

declare(strict_types=1);

namespace Hearth\Yourls;

use Closure;
use PDOException;
use RuntimeException;

/**
 * Moves the buffer into the database, each record exactly once.
 *
 * The transaction that writes records also writes a receipt of their IDs, and they leave the buffer after it commits.
 * Every flush first locks the receipt and removes what it lists. So wherever a flush stops, the next one finds each
 * record either unwritten or on the receipt.
 */
final class Flusher
{
    /** Keeps a long backlog within PHP's memory limit. */
    private const RECORDS_PER_TRANSACTION = 10000;

    /** @param Closure(): Tables $connect */
    public function __construct(
        private readonly Buffer $buffer,
        private readonly Schedule $schedule,
        private readonly Log $log,
        private readonly Closure $connect,
    ) {
    }

    /** @return ?array{clicks: int, rows: int, rejected: int} null after a failure, which is logged */
    public function flush(): ?array
    {
        $totals = ['clicks' => 0, 'rows' => 0, 'rejected' => 0];
        $size = $this->buffer->size();
        try {
            foreach (array_chunk($this->buffer->ids(), self::RECORDS_PER_TRANSACTION) as $ids) {
                $batch = $this->move($ids);
                foreach ($batch->rejections as $rejection) {
                    $this->log->error("the database rejected $rejection");
                }
                $totals['clicks'] += $batch->clicks;
                $totals['rows'] += $batch->rows;
                $totals['rejected'] += count($batch->rejections);
            }
        } catch (RuntimeException $error) {
            $this->log->error("the flush failed, and its records stay buffered: {$error->getMessage()}");
            $this->schedule->noteFailure();
            return null;
        }
        $this->buffer->shrink($size);
        $this->schedule->noteSuccess();
        $this->log->debug("flushed {$totals['clicks']} clicks and {$totals['rows']} log rows");
        return $totals;
    }

    /** @param list<string> $ids */
    private function move(array $ids): Batch
    {
        $identity = $this->buffer->identity() ?? throw new RuntimeException('the cache has no room for one key');
        $tables = ($this->connect)();
        if ($tables->pdo->inTransaction()) {
            throw new RuntimeException('other code has a transaction open');
        }
        try {
            $this->buffer->remove($tables->beginWithReceipt($identity));
            // Values are read under the lock, so any that another flush has written meanwhile are gone.
            $records = $this->buffer->read($ids);
            $batch = new Batch($tables, array_values($records));
            $tables->commitWithReceipt($identity, array_keys($records));
            $this->buffer->remove(array_keys($records));
            return $batch;
        } finally {
            $this->abandon($tables);
        }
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
