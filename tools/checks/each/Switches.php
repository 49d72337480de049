<?php

declare(strict_types=1);

namespace Hearth\Checks;

/** A server has both caches on, and no debugging aid. A command does well without either cache. */
final class Switches implements Check
{
    public function run(Facts $facts): iterable
    {
        if ($facts->status === [] || $facts->isCommand) {
            return;
        }
        if ($facts->user('enabled') === 0) {
            yield Finding::curedBy('apc.enabled', 1, 'user-cache-off', 'The user cache is off.');
        }
        if ($facts->scripts('enabled') === 0 && !$facts->opcacheIsOn()) {
            [$name, $value] = $facts->has('Zend OPcache') ? ['opcache.enable', 1] : ['hearth.script_cache', 'on'];
            yield Finding::curedBy($name, $value, 'script-cache-off', 'Scripts are compiled at every request.');
        }
        if ($facts->isOn('opcache.protect_memory')) {
            $problem = 'A debugging aid is slowing down every compile.';
            yield Finding::curedBy('opcache.protect_memory', 0, 'debugging-aid', $problem);
        }
    }
}
