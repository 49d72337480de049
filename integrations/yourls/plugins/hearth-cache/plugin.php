<?php

/*
Plugin Name: Hearth Cache
Description: Caches links and options, and writes clicks in batches. Loaded by user/cache.php, active or not.
Version: 1.0
Author: The Hearth project
*/

declare(strict_types=1);

if (defined('YOURLS_ABSPATH')) {
    require_once __DIR__ . '/autoload.php';
    Hearth\Yourls\Hooks\Plugin::start();
}
