<?php

/**
 * Has YOURLS connect to its database at the first query, so that a cached redirect makes no connection at all.
 * Optional: the plugin also works with YOURLS's own connection, or with another user/db.php.
 */

declare(strict_types=1);

require_once YOURLS_INC . '/class-mysql.php';

if (yourls_is_admin()) {
    yourls_db_connect();
    return;
}

$address = preg_replace('/:/', ';port=', YOURLS_DB_HOST, 1);
$source = "mysql:host=$address;dbname=" . YOURLS_DB_NAME . ';charset=utf8mb4';

// Its base class connects on demand. It is init(), left out here, that makes YOURLS connect at once.
$GLOBALS['ydb'] = new class ($source, YOURLS_DB_USER, YOURLS_DB_PASS, [], []) extends YOURLS\Database\YDB {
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
};
$GLOBALS['ydb']->start_profiler();
yourls_debug_mode((bool) YOURLS_DEBUG);
