<?php

declare(strict_types=1);

namespace Hearth\Yourls\Hooks;

use Hearth\Yourls\{Buffer, Flusher, Reach};

/** Tells the admin area whatever keeps the plugin from doing its job. */
final class Notices
{
    public function __construct(
        private readonly Reach $reach,
        private readonly Buffer $buffer,
        private readonly Flusher $flusher,
    ) {
    }

    /** Only in the admin area: a public statistics page shows notices too. */
    public static function add(string $text): void
    {
        if (yourls_is_admin()) {
            yourls_add_notice(htmlspecialchars($text));
        }
    }

    public function register(): void
    {
        yourls_add_action('admin_init', $this->addAll(...));
    }

    private function addAll(): void
    {
        if (yourls_is_Ajax() || !yourls_is_installed()) {
            return;
        }
        $texts = $this->reach === Reach::Server
            ? [$this->ofFailure(), $this->ofEngines(), $this->ofEviction(), self::ofSegment()]
            : ['Hearth Cache buffers no clicks, because this PHP\'s cache does not last. It needs a hearth.segment.'];
        array_map(self::add(...), array_filter($texts));
    }

    private function ofFailure(): ?string
    {
        $failure = $this->flusher->health->failure();
        if ($failure === null) {
            return null;
        }
        $since = gmdate('Y-m-d H:i', $failure['since']);
        $meanwhile = $this->flusher->health->isStuck() ? ', and YOURLS writes new ones itself' : '';
        return "Hearth Cache's flush has failed since $since UTC. The buffered clicks wait$meanwhile. "
            . "The cause: {$failure['cause']}";
    }

    private function ofEngines(): ?string
    {
        $tables = implode(', ', $this->flusher->tablesWithoutInnoDb());
        return $tables === '' ? null : "Hearth Cache buffers no clicks until these tables are InnoDB: $tables.";
    }

    private function ofEviction(): ?string
    {
        $kept = ini_get('hearth.keep_prefixes');
        if ($kept === false) {
            return null;
        }
        foreach (array_map(trim(...), explode(',', $kept)) as $prefix) {
            if ($prefix !== '' && str_starts_with($this->buffer->prefix, $prefix)) {
                return null;
            }
        }
        return "A full cache can lose clicks: add {$this->buffer->settings->prefix}buffer: to hearth.keep_prefixes.";
    }

    private static function ofSegment(): ?string
    {
        $isRefused = get_cfg_var('hearth.segment') && Reach::isInSegment() === false;
        return $isRefused ? 'A restart can lose clicks: hearth.segment is not in use. PHP\'s log says why.' : null;
    }
}
