<?php

/*
Plugin Name: Hearth Cache
Description: Caches links and options, and writes clicks in batches. user/cache.php turns it on, active or not.
Version: 1.1
Author: The Hearth project
*/

declare(strict_types=1);

if (defined('YOURLS_ABSPATH')) {
    require_once __DIR__ . '/autoload.php';
    Hearth\Yourls\Hooks\Plugin::start();
}
