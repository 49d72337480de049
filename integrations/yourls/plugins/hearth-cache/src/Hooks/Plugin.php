<?php

declare(strict_types=1);

namespace Hearth\Yourls\Hooks;

use Hearth\Yourls\{Buffer, Flusher, Log, Reach, ReadCache, Schedule, Settings, Tables};
use InvalidArgumentException;

/** Builds the plugin's parts and hooks them into YOURLS. */
final class Plugin
{
    private const FUNCTIONS = ['add', 'cas', 'dec', 'delete', 'exists', 'fetch', 'inc', 'store'];

    private static bool $isWindingDown = false;

    private readonly Log $log;
    private readonly Buffer $buffer;
    private readonly Schedule $schedule;
    private readonly Flusher $flusher;
    private readonly ReadCache $keywords;
    private readonly ReadCache $options;

    private function __construct(private readonly Settings $settings)
    {
        $this->log = new Log($settings->debug);
        $this->buffer = new Buffer($settings);
        $this->schedule = new Schedule($settings, $this->log, time(...), Schedule::systemLoad(...));
        $this->flusher = new Flusher($this->buffer, $this->schedule, $this->log, self::tables(...));
        // Either file changes when the plugin comes back on, and while it was off it heard of no edit.
        $era = @filectime(YOURLS_USERDIR . '/cache.php') . '-' . @filectime(YOURLS_CONFIGFILE);
        $this->keywords = new ReadCache($settings->keys('keywords'), $settings->readTimeout, $era);
        $this->options = new ReadCache($settings->keys('options'), $settings->readTimeout, $era);
    }

    /** When it cannot start it says why, and YOURLS carries on uncached. */
    public static function start(): void
    {
        // So late, it has been loaded as an ordinary active plugin.
        if (yourls_did_action('init')) {
            Notices::add('Hearth Cache is off, because user/cache.php does not load it.');
            self::windDown();
            return;
        }
        $plugin = self::build();
        if ($plugin instanceof self) {
            $plugin->register(Reach::ofThisCache());
        } elseif (PHP_SAPI !== 'cli' || self::hasCache()) {
            // On the command line the cache is off as a rule, and that is not worth a line.
            (new Log(false))->error("not started: $plugin");
            Notices::add("Hearth Cache has not started: $plugin.");
        }
    }

    /** For a plugin that has been turned off: writes the clicks that it left, and forgets what it had read. */
    public static function windDown(): void
    {
        $plugin = self::$isWindingDown ? null : self::build();
        self::$isWindingDown = true;
        if (!$plugin instanceof self) {
            return;
        }
        $plugin->keywords->dropAll();
        $plugin->options->dropAll();
        if ($plugin->buffer->size() > 0 || $plugin->flusher->former->buffer->size() > 0) {
            $plugin->schedule->noteFull();
            yourls_add_action('shutdown', static fn (): mixed
                => $plugin->schedule->whenDue($plugin->flusher->flush(...)));
        }
    }

    /** @return self|string a reason, if it cannot run */
    private static function build(): self|string
    {
        if (!self::hasCache()) {
            return 'it needs Hearth or APCu, with apc.enabled=1';
        }
        foreach (self::FUNCTIONS as $name) {
            if (!function_exists("apcu_$name")) {
                return "it needs apcu_$name(), which is in disable_functions";
            }
        }
        if (!method_exists('APCUIterator', 'next')) {
            return 'it needs APCUIterator, which is in disable_classes';
        }
        try {
            return new self(new Settings());
        } catch (InvalidArgumentException $error) {
            return $error->getMessage();
        }
    }

    private static function hasCache(): bool
    {
        return function_exists('apcu_enabled') && apcu_enabled();
    }

    private function register(Reach $reach): void
    {
        if ($reach !== Reach::Process) {
            (new Options($this->options, $this->log))->register();
            (new Keywords($this->keywords, $this->log))->register();
            (new Edits($this->keywords, $this->buffer, $this->flusher))->register();
        }
        (new Clicks($this->settings, $reach, $this->buffer, $this->schedule, $this->flusher, $this->log))->register();
        (new Api($this->settings, $this->flusher))->register();
        if (yourls_is_admin()) {
            (new Notices($reach, $this->buffer, $this->flusher))->register();
        }
    }

    private static function tables(): Tables
    {
        $pdo = yourls_get_db('write-hearth_cache')->getPdo();
        return new Tables($pdo, YOURLS_DB_TABLE_URL, YOURLS_DB_TABLE_LOG, YOURLS_DB_PREFIX . 'hearth_receipts');
    }
}
