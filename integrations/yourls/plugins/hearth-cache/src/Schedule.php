<?php

declare(strict_types=1);

namespace Hearth\Yourls;

use Closure;

/** Decides when a request flushes the buffer. Losing any of its keys moves a flush, and loses no click. */
final class Schedule
{
    private readonly string $state;
    private readonly string $tally;
    private bool $full = false;

    /**
     * @param Closure(): int $clock
     * @param Closure(): float $load
     */
    public function __construct(
        private readonly Settings $settings,
        private readonly Log $log,
        private readonly Closure $clock,
        private readonly Closure $load,
    ) {
        $this->state = $settings->keys('buffer') . 'schedule:';
        $this->tally = $settings->keys('tally');
    }

    public static function systemLoad(): float
    {
        return function_exists('sys_getloadavg') ? (sys_getloadavg()[0] ?? 0.0) : 0.0;
    }

    public function noteClick(string $keyword): void
    {
        if ($this->count("link:$keyword", $this->settings->maxClicks) === 1) {
            $this->count('links', $this->settings->maxUpdates);
        }
    }

    public function noteRow(): void
    {
        $this->count('rows', $this->settings->maxUpdates);
    }

    public function noteFull(): void
    {
        $this->full = true;
    }

    /** Runs $flush if one is due and no other request is at it. */
    public function whenDue(callable $flush): void
    {
        if (!$this->isDue()) {
            return;
        }
        // This only keeps workers from queueing for the lock in the database, so with no room for it they go ahead.
        $lock = "{$this->state}lock";
        $owner = random_int(1, PHP_INT_MAX);
        if (!@apcu_add($lock, $owner, $this->settings->lockTimeout) && apcu_exists($lock)) {
            return;
        }
        try {
            if ($this->isDue()) {
                $flush();
            }
        } finally {
            if (apcu_fetch($lock) === $owner) {
                apcu_delete($lock);
            }
        }
    }

    public function noteSuccess(): void
    {
        apcu_delete([...Keys::startingWith($this->tally), "{$this->state}failed", "{$this->state}busy"]);
        @apcu_store("{$this->state}written", ($this->clock)());
        $this->full = false;
    }

    public function noteFailure(): void
    {
        $this->backOff('failed');
    }

    private function isDue(): bool
    {
        $settings = $this->settings;
        $timed = $settings->writeTimeout > 0;
        if ((!$timed && $settings->maxUpdates === 0) || $this->isBackingOff('failed')) {
            return false;
        }
        $age = $this->secondsSinceWrite();
        // With the buffer full every click is written alone, which loads the server more than a flush does.
        if ($this->full || ($timed && $age > $settings->hardTimeout)) {
            return true;
        }
        $wanted = ($timed && $age > $settings->writeTimeout) || apcu_exists("{$this->tally}exceeded");
        return $wanted && !$this->isBackingOff('busy') && $this->loadAllows();
    }

    private function loadAllows(): bool
    {
        if ($this->settings->maxLoad == 0 || ($load = ($this->load)()) <= $this->settings->maxLoad) {
            return true;
        }
        $this->log->debug("the load is $load, so the flush waits {$this->settings->backoffTime} s");
        $this->backOff('busy');
        return false;
    }

    private function secondsSinceWrite(): int
    {
        $now = ($this->clock)();
        $written = apcu_fetch("{$this->state}written");
        if ($written === false) {
            @apcu_add("{$this->state}written", $written = $now);
        }
        return $now - $written;
    }

    private function backOff(string $reason): void
    {
        @apcu_store($this->state . $reason, ($this->clock)() + $this->settings->backoffTime);
    }

    private function isBackingOff(string $reason): bool
    {
        return (int) apcu_fetch($this->state . $reason) > ($this->clock)();
    }

    private function count(string $name, int $limit): int
    {
        $count = (int) @apcu_inc($this->tally . $name, 1, $stored, $this->settings->longTimeout);
        if ($limit > 0 && $count > $limit && !apcu_exists("{$this->tally}exceeded")) {
            @apcu_add("{$this->tally}exceeded", true);
        }
        return $count;
    }
}
