<?php

/**
 * Turns the plugin on. YOURLS includes user/cache.php before it reads its options, which is earlier than any plugin.
 * Remove this file to turn it off.
 */

declare(strict_types=1);

require_once YOURLS_PLUGINDIR . '/hearth-cache/plugin.php';
