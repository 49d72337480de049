<?php

/** For `make run`: answers under /.hearth/, and leaves everything else to the site. */

declare(strict_types=1);

if (parse_url($_SERVER['REQUEST_URI'], PHP_URL_PATH) !== '/.hearth/figures') {
    return false;
}
header('Content-Type: application/json');
echo json_encode(hearth_status());
