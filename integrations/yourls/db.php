<?php

/**
 * Has YOURLS connect to its database at the first query, so that a cached redirect makes no connection at all.
 * Optional: the plugin also works with YOURLS's own connection, or with another user/db.php.
 */

declare(strict_types=1);

use Hearth\Yourls\Hooks\{Connection, Plugin};

require_once YOURLS_INC . '/class-mysql.php';

if (!is_file(YOURLS_PLUGINDIR . '/hearth-cache/autoload.php')) {
    yourls_db_connect();
    return;
}
require_once YOURLS_PLUGINDIR . '/hearth-cache/autoload.php';

if (!is_file(YOURLS_USERDIR . '/cache.php')) {
    yourls_db_connect();
    Plugin::windDown();
} elseif (yourls_is_admin()) {
    yourls_db_connect();
} else {
    yourls_set_db(Connection::asConfigured());
    yourls_debug_mode((bool) YOURLS_DEBUG);
}
