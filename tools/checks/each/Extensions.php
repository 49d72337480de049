<?php

declare(strict_types=1);

namespace Hearth\Checks;

/** Hearth is loaded, and no other cache does its work. */
final class Extensions implements Check
{
    public function run(Facts $facts): iterable
    {
        if (!$facts->has('hearth')) {
            yield $facts->has('apcu')
                ? new Finding(
                    'apcu-loaded',
                    'APCu is loaded, and Hearth is not.',
                    'Run `phpdismod apcu; phpenmod hearth`, or replace extension=apcu by extension=hearth',
                    ['extension=apcu'],
                )
                : new Finding(
                    'not-loaded',
                    'Hearth is not loaded.',
                    'Run `phpenmod hearth`, or add extension=hearth',
                    ['extension=hearth'],
                    'extension=hearth',
                );
        } elseif ($facts->status === [] || $facts->warnings === null) {
            yield new Finding(
                'status-disabled',
                'The checks cannot do without hearth_status() and hearth_warnings().',
                'Take them out of disable_functions, or restart PHP if Hearth has just been upgraded',
                ['disable_functions'],
            );
        } elseif ($facts->opcacheIsOn() && !self::isOpcacheChosen($facts)) {
            yield new Finding(
                'opcache-has-scripts',
                'The stock OPcache is caching the scripts.',
                'Set hearth.script_cache=on',
                ['hearth.script_cache', 'extension=opcache'],
                'hearth.script_cache=on',
            );
        }
    }

    /** With hearth.script_cache=off it is a choice, and the way to have a JIT. */
    private static function isOpcacheChosen(Facts $facts): bool
    {
        return in_array(strtolower($facts->settings['hearth.script_cache'] ?? 'auto'), ['off', '0', ''], true);
    }
}
