<?php

/** The settings that are in force. */

declare(strict_types=1);

namespace Hearth\Status;

function settings(): Html
{
    if (!function_exists('ini_get_all')) {
        return card('Settings', forbidden('ini_get_all'));
    }
    $section = static function (string $module): Html {
        /** @var array<string, ?string> $values */
        $values = ini_get_all(strtolower($module), false);
        $row = static fn (string $name, ?string $value): array => [$name, printable($value ?? '')];
        return card($module, table(['Setting', 'Value'], array_map($row, array_keys($values), $values)));
    };
    return Html::of(array_map($section, array_filter(['Hearth', 'APCu', 'Zend OPcache'], 'extension_loaded')));
}
