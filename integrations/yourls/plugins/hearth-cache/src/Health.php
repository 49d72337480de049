<?php

declare(strict_types=1);

namespace Hearth\Yourls;

/** What is known to stand in the way of flushes. Every worker sees it, and so does the admin area. */
final class Health
{
    /** How long a finding about the tables holds that may soon be out of date. */
    private const SECONDS_UNTIL_RECHECK = 60;

    private readonly string $failure;
    private readonly string $engines;

    public function __construct(private readonly Settings $settings)
    {
        $this->failure = $settings->keys('buffer') . 'failure';
        $this->engines = $settings->keys('buffer') . 'engines';
    }

    /** @return ?array{cause: string, connected: bool, since: int} null if the last flush succeeded */
    public function failure(): ?array
    {
        return apcu_fetch($this->failure) ?: null;
    }

    public function noteFailure(string $cause, bool $connected): void
    {
        $last = $this->failure();
        $since = $last !== null && $last['connected'] === $connected ? $last['since'] : time();
        $failure = ['cause' => $cause, 'connected' => $connected, 'since' => $since];
        @apcu_store($this->failure, $failure, Keys::noExpiry());
    }

    public function noteSuccess(): void
    {
        apcu_delete($this->failure);
    }

    /** Whether flushes have long been failing on a database that answers, where YOURLS's own writes would fare better. */
    public function isStuck(): bool
    {
        $failure = $this->failure();
        return $failure !== null && $failure['connected'] && time() - $failure['since'] >= $this->settings->hardTimeout;
    }

    /** Null if it is time to ask the database. */
    public function isOnInnoDb(): ?bool
    {
        $known = apcu_fetch($this->engines, $found);
        return $found ? $known : null;
    }

    /** @param ?bool $isOnInnoDb null if the database did not say. Clicks then have nowhere to go but the buffer. */
    public function noteEngines(?bool $isOnInnoDb): void
    {
        // Every flush checks again, but without InnoDB there are none.
        @apcu_store($this->engines, $isOnInnoDb ?? true, $isOnInnoDb ? 0 : self::SECONDS_UNTIL_RECHECK);
    }
}
