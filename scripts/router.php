<?php

/** For `make run`: answers under /.hearth/, and leaves everything else to the site. */

declare(strict_types=1);

switch (parse_url($_SERVER['REQUEST_URI'], PHP_URL_PATH)) {
    case '/.hearth/':
        return require __DIR__ . '/../web/apc.php';
    case '/.hearth/figures':
        header('Content-Type: application/json');
        return print json_encode(hearth_status());
    default:
        return false;
}
