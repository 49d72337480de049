<?php

declare(strict_types=1);

namespace Hearth\Yourls\Hooks;

use PDO;
use PDOException;
use YOURLS\Database\YDB;

/**
 * YOURLS's database, connected at the first query.
 *
 * YOURLS ends a request with its error page if it cannot read its options, so no later code expects a connection to
 * fail: a plugin that throws while it loads is deactivated for good. With the options cached, the first query can come
 * from anywhere, so the error page comes from here.
 */
final class Connection extends YDB
{
    /** These catch the failure themselves, and the visitor still gets the redirect. */
    private const PREPARED_CALLERS = ['yourls_update_clicks', 'yourls_log_redirect', Plugin::class];

    private bool $isShowingErrorPage = false;

    /** With the settings and filters of yourls_db_connect(). */
    public static function asConfigured(): self
    {
        $address = preg_replace('/:/', ';port=', YOURLS_DB_HOST, 1);
        $charset = yourls_apply_filter('db_connect_charset', 'utf8mb4', '');
        $source = "mysql:host=$address;dbname=" . YOURLS_DB_NAME . ";charset=$charset";
        $source = yourls_apply_filter('db_connect_custom_dsn', $source, '');
        $options = yourls_apply_filter('db_connect_driver_option', [], '');
        $connection = new self($source, YOURLS_DB_USER, YOURLS_DB_PASS, $options);
        $connection->start_profiler();
        return $connection;
    }

    /** Sees to it that no later query throws for want of a connection. False if it cannot. */
    public static function secure(): bool
    {
        $database = yourls_get_db('read-hearth_cache');
        if ($database instanceof self || $database->isConnected()) {
            return true;
        }
        // YOURLS's own has tried to connect, and has kept quiet about its failure.
        if ($database::class === YDB::class && $database === $GLOBALS['ydb']) {
            $connection = new self(...array_slice($database->args, 0, 4));
            $connection->setProfiler($database->getProfiler());
            yourls_set_db($connection);
            return true;
        }
        try {
            $database->getPdo();
            return true;
        } catch (PDOException) {
            return false;
        }
    }

    public function lazyConnect(): void
    {
        try {
            parent::lazyConnect();
        } catch (PDOException $error) {
            if ($this->isShowingErrorPage || self::isCallerPrepared()) {
                throw $error;
            }
            $this->tryAgainOrShowErrorPage();
        }
    }

    // phpcs:disable PSR1.Methods.CamelCapsMethodName -- the names are YOURLS's
    public function get_emulate_state(): bool
    {
        $this->set_emulate_state();
        return (bool) parent::get_emulate_state();
    }

    public function mysql_version(): string
    {
        return $this->getAttribute(PDO::ATTR_SERVER_VERSION);
    }
    // phpcs:enable

    /** YOURLS alone gets over one refusal too. */
    private function tryAgainOrShowErrorPage(): void
    {
        try {
            parent::lazyConnect();
        } catch (PDOException $error) {
            $this->isShowingErrorPage = true;
            // YOURLS shows this page before it loads any plugin, and their hooks may well need the database.
            $GLOBALS['yourls_filters'] = [];
            $this->dead_or_error($error);
        }
    }

    private static function isCallerPrepared(): bool
    {
        foreach (debug_backtrace(DEBUG_BACKTRACE_IGNORE_ARGS) as $frame) {
            if (!is_a($frame['class'] ?? '', PDO::class, true)) {
                return in_array($frame['class'] ?? $frame['function'], self::PREPARED_CALLERS, true);
            }
        }
        return false;
    }
}
