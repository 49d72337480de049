<?php

/** The YOURLS plugin's buffer, schedule and flush without YOURLS, with a clock, a load and a connection to steer. */

declare(strict_types=1);

use Hearth\Yourls\{Buffer, Flusher, Log, Schedule, Settings, Tables};

require __DIR__ . '/../../../integrations/yourls/plugins/hearth-cache/autoload.php';

/** A real connection that meets with a mishap. */
final class UnluckyConnection extends PDO
{
    public string $mishap = '';

    public function prepare(string $query, array $options = []): PDOStatement|false
    {
        if ($this->mishap === 'killed at a log row' && str_starts_with($query, 'INSERT INTO `yourls_log`')) {
            posix_kill(getmypid(), 9);
        }
        return parent::prepare($query, $options);
    }

    public function commit(): bool
    {
        match ($this->mishap) {
            'killed before commit' => posix_kill(getmypid(), 9),
            'cut off before commit' => $this->exec('KILL CONNECTION_ID()'),
            default => null,
        };
        parent::commit();
        return match ($this->mishap) {
            'killed after commit' => posix_kill(getmypid(), 9),
            'cut off after commit' => $this->exec('KILL CONNECTION_ID()'),
            default => true,
        };
    }
}

final class Rig
{
    public int $now = 1000;
    public float $load = 0.0;
    public string $mishap = '';
    public readonly Buffer $buffer;
    public readonly Schedule $schedule;
    public readonly Flusher $flusher;

    public function __construct()
    {
        $settings = new Settings();
        $log = new Log($settings->debug);
        $this->buffer = new Buffer($settings);
        $this->schedule = new Schedule($settings, $log, fn (): int => $this->now, fn (): float => $this->load);
        $this->flusher = new Flusher($this->buffer, $this->schedule, $log, $this->connect(...));
    }

    /** Buffers a click and a log row, $times over. Returns how many records found room. */
    public function visit(string $keyword, int $times = 1, string $referrer = 'direct', string $agent = '-'): int
    {
        for ($taken = 0; $times > 0; $times--) {
            $taken += (int) $this->buffer->add($keyword);
            $this->schedule->noteClick($keyword);
            $taken += (int) $this->buffer->add(['2020-01-02 03:04:05', $keyword, $referrer, $agent, '127.0.0.1', '']);
            $this->schedule->noteRow();
        }
        return $taken;
    }

    /** The same in the buffer of version 1.0, with the keys that it wrote. Returns the records' IDs. */
    public static function visitFormerly(string $keyword, int $daysAgo = 0): array
    {
        $time = (int) ((microtime(true) - $daysAgo * 86400) * 1e6);
        apcu_add('yapcache-buffer:identity', str_repeat('f', 32));
        foreach ([$keyword, ['2020-01-02 03:04:05', $keyword, 'direct', '-', '127.0.0.1', '']] as $record) {
            $ids[] = $id = sprintf('%014x', $time) . bin2hex(random_bytes(6));
            apcu_add("yapcache-buffer:record:$id", $record);
            apcu_inc('yapcache-buffer:size');
        }
        return $ids;
    }

    /** Whether a request that ends at this time starts a flush. */
    public function flushesAt(int $now): bool
    {
        $this->now = $now;
        $started = false;
        $this->schedule->whenDue(function () use (&$started): void {
            $started = true;
            $this->flusher->flush();
        });
        return $started;
    }

    private function connect(): Tables
    {
        $pdo = new UnluckyConnection('mysql:host=localhost;dbname=site;charset=utf8mb4', 'root');
        $pdo->mishap = $this->mishap;
        $prefix = defined('YOURLS_DB_PREFIX') ? YOURLS_DB_PREFIX : 'yourls_';
        return new Tables($pdo, "{$prefix}url", "{$prefix}log", "{$prefix}hearth_receipts");
    }
}
