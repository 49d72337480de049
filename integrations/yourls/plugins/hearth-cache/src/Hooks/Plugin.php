<?php

declare(strict_types=1);

namespace Hearth\Yourls\Hooks;

use Hearth\Yourls\{Buffer, Flusher, Log, ReadCache, Schedule, Settings, Tables};
use InvalidArgumentException;

/** Builds the plugin's parts and hooks them into YOURLS. */
final class Plugin
{
    /** When it cannot start it says why, and YOURLS carries on uncached. */
    public static function start(): void
    {
        if (!function_exists('apcu_enabled') || !apcu_enabled()) {
            // On the command line the cache is off as a rule.
            if (PHP_SAPI !== 'cli') {
                self::refuse('it needs Hearth or APCu, with apc.enabled=1');
            }
            return;
        }
        try {
            $settings = new Settings();
        } catch (InvalidArgumentException $error) {
            self::refuse($error->getMessage());
            return;
        }

        $log = new Log($settings->debug);
        $buffer = new Buffer($settings);
        $schedule = new Schedule($settings, $log, time(...), Schedule::systemLoad(...));
        $flusher = new Flusher($buffer, $schedule, $log, self::tables(...));
        $keywords = new ReadCache("{$settings->prefix}keywords:", $settings->readTimeout);

        (new Options(new ReadCache("{$settings->prefix}options:", $settings->readTimeout), $log))->register();
        (new Keywords($keywords, $log))->register();
        (new Edits($keywords, $buffer, $flusher))->register();
        (new Clicks($settings, $buffer, $schedule, $flusher, $log))->register();
        (new Api($settings, $flusher))->register();
        yourls_add_action('admin_init', static fn (): mixed => self::checkKept($buffer));
    }

    private static function tables(): Tables
    {
        $pdo = yourls_get_db('write-hearth_cache')->getPdo();
        return new Tables($pdo, YOURLS_DB_TABLE_URL, YOURLS_DB_TABLE_LOG, YOURLS_DB_PREFIX . 'hearth_receipts');
    }

    private static function checkKept(Buffer $buffer): void
    {
        $kept = ini_get('hearth.keep_prefixes');
        if ($kept === false) {
            return;
        }
        foreach (array_map(trim(...), explode(',', $kept)) as $prefix) {
            if ($prefix !== '' && str_starts_with($buffer->prefix, $prefix)) {
                return;
            }
        }
        self::notice("A full cache can lose clicks: add $buffer->prefix to hearth.keep_prefixes.");
    }

    private static function refuse(string $reason): void
    {
        (new Log(false))->error("not started: $reason");
        self::notice("Hearth Cache has not started: $reason.");
    }

    private static function notice(string $text): void
    {
        yourls_add_notice(htmlspecialchars($text));
    }
}
