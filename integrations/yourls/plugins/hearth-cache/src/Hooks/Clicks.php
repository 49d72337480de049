<?php

declare(strict_types=1);

namespace Hearth\Yourls\Hooks;

use Hearth\Yourls\{Buffer, Flusher, Log, Reach, Schedule, Settings};

/**
 * Diverts clicks and log rows into the buffer, and flushes it as the request ends.
 *
 * Other plugins' hooks run once for each, at the same moment as when YOURLS writes it.
 */
final class Clicks
{
    private readonly ?Redirect $redirect;
    private bool $recorded = false;
    private bool $ending = false;
    /** @var list<string|list<string>> records that were not buffered, held back until the visitor has the redirect */
    private array $postponed = [];

    public function __construct(
        private readonly Settings $settings,
        private readonly Reach $reach,
        private readonly Buffer $buffer,
        private readonly Schedule $schedule,
        private readonly Flusher $flusher,
        private readonly Log $log,
    ) {
        $this->redirect = $settings->redirectFirst ? new Redirect($settings->redirectCode) : null;
    }

    /** Whether yourls_update_clicks() was asked to set the count rather than add one. */
    public static function isTotal(mixed $clicks): bool
    {
        return is_int($clicks) && $clicks >= 0;
    }

    public function register(): void
    {
        $this->redirect?->register();
        if (!$this->settings->skipClickTracking) {
            Shunt::add('update_clicks', $this->click(...));
            Shunt::add('log_redirect', $this->logRow(...));
        }
        yourls_add_action('shutdown', $this->end(...), PHP_INT_MAX);
    }

    /** Null has YOURLS write it. */
    private function click(mixed $keyword, mixed $clicks): ?int
    {
        if (self::isTotal($clicks)) {
            return null;
        }
        if ($this->settings->statsShunt === 'drop') {
            return 1;
        }
        $clean = (string) yourls_sanitize_keyword($keyword);
        if ($this->isBuffering() && $this->add($clean)) {
            $this->schedule->noteClick($clean);
        } elseif ($this->canPostpone()) {
            $this->postponed[] = $clean;
        } else {
            return null;
        }
        self::countInThisRequest($clean);
        yourls_do_action('update_clicks', $clean, 1, $clicks);
        return 1;
    }

    /** Null has YOURLS write it. */
    private function logRow(mixed $keyword): ?int
    {
        if ($this->settings->statsShunt === 'drop') {
            return 1;
        }
        $isBuffering = $this->isBuffering();
        if ((!$isBuffering && !$this->canPostpone()) || !yourls_do_log_redirect()) {
            return null;
        }
        $visit = self::describeVisit($keyword);
        if ($isBuffering && $this->add(array_values($visit))) {
            $this->schedule->noteRow();
        } elseif ($this->canPostpone()) {
            $this->postponed[] = array_values($visit);
        } else {
            return null;
        }
        yourls_do_action('log_redirect', $visit);
        return 1;
    }

    /** @return array<string, string> under the names of the action log_redirect, in the order of Tables::LOG_COLUMNS */
    private static function describeVisit(mixed $keyword): array
    {
        $address = yourls_get_IP();
        return [
            'now' => date('Y-m-d H:i:s'),
            'keyword' => (string) yourls_sanitize_keyword($keyword),
            'referrer' => substr((string) yourls_get_referrer(), 0, 200),
            'ua' => substr((string) yourls_get_user_agent(), 0, 255),
            'ip' => $address,
            'location' => (string) yourls_geo_ip_to_countrycode($address),
        ];
    }

    private static function countInThisRequest(string $keyword): void
    {
        $database = yourls_get_db('read-hearth_cache');
        $link = $database->has_infos($keyword) ? $database->get_infos($keyword) : null;
        if (isset($link['clicks'])) {
            $link['clicks']++;
            $database->set_infos($keyword, $link);
        }
    }

    private function isBuffering(): bool
    {
        // Even if this one is not buffered, earlier ones may be waiting.
        $this->recorded = true;
        return $this->reach === Reach::Server
            && !$this->ending
            && $this->settings->statsShunt !== 'none'
            && !$this->buffer->isPaused()
            && $this->flusher->isDependable();
    }

    private function add(string|array $record): bool
    {
        if ($this->buffer->add($record)) {
            return true;
        }
        $this->log->debug('the buffer is full, so YOURLS writes directly');
        $this->schedule->noteFull();
        return false;
    }

    private function canPostpone(): bool
    {
        return !$this->ending && $this->redirect?->hasBegun();
    }

    private function end(): void
    {
        $this->ending = true;
        $this->redirect?->finish();
        if ($this->postponed !== []) {
            $this->flusher->writeDirectly($this->postponed);
        }
        if ($this->recorded) {
            $this->schedule->whenDue($this->flusher->flush(...));
        }
    }
}
