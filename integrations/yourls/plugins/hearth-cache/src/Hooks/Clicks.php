<?php

declare(strict_types=1);

namespace Hearth\Yourls\Hooks;

use Hearth\Yourls\{Buffer, Flusher, Log, Schedule, Settings};

/** Diverts clicks and log rows into the buffer, and flushes it as the request ends. */
final class Clicks
{
    private bool $recorded = false;
    private bool $redirectingFirst = false;
    private bool $ending = false;
    /** @var list<callable> writes that YOURLS makes itself, held back until the visitor has the redirect */
    private array $postponed = [];

    public function __construct(
        private readonly Settings $settings,
        private readonly Buffer $buffer,
        private readonly Schedule $schedule,
        private readonly Flusher $flusher,
        private readonly Log $log,
    ) {
    }

    /** Whether yourls_update_clicks() was asked to set the count rather than add one. */
    public static function isTotal(mixed $clicks): bool
    {
        return is_int($clicks) && $clicks >= 0;
    }

    public function register(): void
    {
        if ($this->settings->redirectFirst) {
            yourls_add_action('redirect_shorturl', $this->redirectFirst(...));
        }
        if (!$this->settings->skipClickTracking) {
            Shunt::add('update_clicks', $this->click(...));
            Shunt::add('log_redirect', $this->logRow(...));
        }
        yourls_add_action('shutdown', $this->end(...), PHP_INT_MAX);
    }

    private function redirectFirst(): void
    {
        $this->redirectingFirst = true;
        yourls_add_filter('redirect_code', fn (): int => $this->settings->redirectCode, PHP_INT_MIN);
    }

    private function click(mixed $keyword, mixed $clicks): ?int
    {
        if (self::isTotal($clicks)) {
            return null;
        }
        if ($this->settings->statsShunt === 'drop') {
            return 1;
        }
        $clean = (string) yourls_sanitize_keyword($keyword);
        if (!$this->isBuffering() || !$this->add($clean)) {
            return $this->postpone(static fn (): mixed => yourls_update_clicks($keyword));
        }
        $this->schedule->noteClick($clean);
        yourls_do_action('update_clicks', $clean, 1, $clicks);
        return 1;
    }

    private function logRow(mixed $keyword): ?int
    {
        if ($this->settings->statsShunt === 'drop' || !yourls_do_log_redirect()) {
            return 1;
        }
        if (!$this->isBuffering() || !$this->add(self::describeVisit($keyword))) {
            return $this->postpone(static fn (): mixed => yourls_log_redirect($keyword));
        }
        $this->schedule->noteRow();
        return 1;
    }

    /** @return list<string> */
    private static function describeVisit(mixed $keyword): array
    {
        $address = yourls_get_IP();
        return [
            date('Y-m-d H:i:s'),
            (string) yourls_sanitize_keyword($keyword),
            substr((string) yourls_get_referrer(), 0, 200),
            substr((string) yourls_get_user_agent(), 0, 255),
            $address,
            (string) yourls_geo_ip_to_countrycode($address),
        ];
    }

    private function isBuffering(): bool
    {
        // A command's or a CGI program's cache ends with it, and would take the clicks along.
        $lasting = !in_array(PHP_SAPI, ['cli', 'cgi-fcgi'], true) || ini_get('hearth.segment');
        return $lasting && !$this->ending && $this->settings->statsShunt !== 'none' && !$this->buffer->isPaused();
    }

    private function add(string|array $record): bool
    {
        $this->recorded = true;
        if ($this->buffer->add($record)) {
            return true;
        }
        $this->log->debug('the buffer is full, so YOURLS writes directly');
        $this->schedule->noteFull();
        return false;
    }

    /** Null has YOURLS write now. */
    private function postpone(callable $write): ?int
    {
        if (!$this->redirectingFirst || $this->ending) {
            return null;
        }
        $this->postponed[] = $write;
        return 1;
    }

    private function end(): void
    {
        $this->ending = true;
        if ($this->redirectingFirst) {
            self::releaseVisitor();
        }
        foreach ($this->postponed as $write) {
            $write();
        }
        if ($this->recorded) {
            $this->schedule->whenDue(fn (): ?array => $this->flusher->flush());
        }
    }

    private static function releaseVisitor(): void
    {
        ignore_user_abort(true);
        foreach (['fastcgi_finish_request', 'litespeed_finish_request'] as $finish) {
            if (function_exists($finish)) {
                $finish();
                return;
            }
        }
        // Elsewhere a client stops waiting once it knows that there is no body.
        if (!headers_sent() && array_sum(array_column(ob_get_status(true), 'buffer_used')) === 0) {
            header('Content-Length: 0');
            header('Connection: close');
        }
        flush();
    }
}
