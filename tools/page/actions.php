<?php

/** What the page's forms do. */

declare(strict_types=1);

namespace Hearth\Status;

/** Carries out a POST, and returns what went wrong, if anything. */
function act(Access $access): ?string
{
    if (text($_POST, 'action') === 'login') {
        return $access->logIn(text($_POST, 'password'));
    } elseif (!$access->isLoggedIn() || !hash_equals($access->token(), text($_POST, 'token'))) {
        return 'Nothing was changed. Log in, and try again from this page.';
    }
    $subject = @hex2bin(text($_POST, 'subject'));
    $done = $subject !== false && match (text($_POST, 'action')) {
        'delete' => function_exists('apcu_delete')
            && (apcu_delete($subject) || !function_exists('apcu_exists') || !apcu_exists($subject)),
        'clear' => function_exists('apcu_clear_cache') && apcu_clear_cache(),
        'invalidate' => function_exists('opcache_invalidate') && @opcache_invalidate($subject, true),
        'reset' => function_exists('opcache_reset') && @opcache_reset(),
        'logout' => $access->logOut(),
        default => false,
    };
    return $done ? null : 'That could not be done.';
}
