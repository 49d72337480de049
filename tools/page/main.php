<?php

/**
 * Hearth's status page. Copy this one file into a docroot.
 *
 * Anybody who can reach it sees totals: as a page, as ?format=json and as ?format=prometheus. Keys, values, paths,
 * settings and every change need a password, and there is none until you set one:
 *
 *     hearth password FOLDER
 *
 * That writes apc.conf.php into the folder of this file. The environment variable HEARTH_STATUS_PASSWORD_HASH can
 * hold the hash instead.
 */

declare(strict_types=1);

namespace Hearth\Status;

use Hearth\Checks\Facts;
use Hearth\Checks\Finding;

function respond(int $status, string $type, string $body): void
{
    http_response_code($status);
    header("Content-Type: $type");
    echo $body;
}

function main(): void
{
    $nonce = bin2hex(random_bytes(12));
    header('Cache-Control: no-store');
    header('X-Content-Type-Options: nosniff');
    // With no-referrer, a browser would not send a form's Origin.
    header('Referrer-Policy: same-origin');
    header("Content-Security-Policy: default-src 'none'; style-src 'nonce-$nonce'; script-src 'nonce-$nonce'; "
        . "img-src data:; connect-src 'self'; form-action 'self'; frame-ancestors 'none'; base-uri 'none'");

    if (!function_exists('hearth_status')) {
        $explain = static fn (Finding $finding): string => "$finding->problem $finding->fix.\n";
        respond(503, 'text/plain', implode(array_map($explain, Finding::all(Facts::gather()))));
        return;
    }
    $password = Password::find(__DIR__);
    $isPost = text($_SERVER, 'REQUEST_METHOD') === 'POST';
    if (!$isPost && text($_GET, 'format') === 'json') {
        respond(200, 'application/json', json(Facts::gather()));
    } elseif (!$isPost && text($_GET, 'format') === 'prometheus') {
        respond(200, 'text/plain; version=0.0.4', prometheus(Facts::gather()));
    } else {
        $access = new Access($password);
        $problem = $isPost ? act($access) : null;
        if ($isPost && $problem === null) {
            header('Location: ' . url([]), response_code: 303);
        } else {
            respond($isPost ? 403 : 200, 'text/html; charset=utf-8', document($access, $problem, $nonce)->markup);
        }
    }
}

main();
