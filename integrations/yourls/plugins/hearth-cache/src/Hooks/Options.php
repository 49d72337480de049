<?php

declare(strict_types=1);

namespace Hearth\Yourls\Hooks;

use Hearth\Yourls\{Log, ReadCache};
use PDOException;

/** Serves YOURLS's options from the cache, except in the admin area. */
final class Options
{
    public function __construct(private readonly ReadCache $cache, private readonly Log $log)
    {
    }

    public function register(): void
    {
        foreach (['add_option', 'update_option', 'delete_option'] as $change) {
            yourls_add_action($change, fn (): mixed => $this->cache->dropAll(), PHP_INT_MIN);
        }
        if (!yourls_is_admin()) {
            Shunt::add('all_options', $this->restore(...));
        }
    }

    private function restore(): ?bool
    {
        $options = Connection::secure() ? $this->cached() ?? $this->load() : null;
        if ($options === null) {
            return null;
        }
        $database = yourls_get_db('read-hearth_cache');
        foreach ($options as $name => $value) {
            $database->set_option($name, yourls_maybe_unserialize($value));
        }
        yourls_do_action('get_all_options', $options);
        yourls_set_installed(true);
        if (!isset($options['core_version_checks'])) {
            $this->answerVersionCheck();
        }
        return true;
    }

    private function cached(): ?array
    {
        $options = $this->cache->get('all');
        if ($options === null || !self::needsRepair($options)) {
            return $options;
        }
        // It may only be out of date, through a change on another server, and YOURLS would write the old list back.
        $this->cache->drop('all');
        return $this->cache->get('all');
    }

    /** Whether YOURLS would deactivate a plugin, or ask for an upgrade. */
    private static function needsRepair(array $options): bool
    {
        foreach ((array) yourls_maybe_unserialize($options['active_plugins'] ?? []) as $plugin) {
            if (!is_readable(YOURLS_PLUGINDIR . "/$plugin")) {
                return true;
            }
        }
        return ($options['db_version'] ?? 0) < YOURLS_DB_VERSION;
    }

    /** Null leaves it to YOURLS to tell a missing install from a broken database. */
    private function load(): ?array
    {
        $this->log->debug('the options are not cached');
        try {
            $options = yourls_get_db('read-hearth_cache')
                ->fetchPairs('SELECT option_name, option_value FROM `' . YOURLS_DB_TABLE_OPTIONS . '`');
        } catch (PDOException) {
            return null;
        }
        if ($options === []) {
            return null;
        }
        $this->cache->fill('all', $options);
        return $options;
    }

    /**
     * YOURLS reads this option as it starts, with a query whenever it is absent. Only that read is answered: later
     * ones may be about to create the option, and must see that it is missing.
     */
    private function answerVersionCheck(): void
    {
        $first = true;
        Shunt::add('option_core_version_checks', static function () use (&$first): ?object {
            [$answer, $first] = [$first ? (object) [] : null, false];
            return $answer;
        });
    }
}
