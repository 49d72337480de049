<?php

/** Loads the plugin's classes. Those directly in src/ know nothing of YOURLS; those in src/Hooks/ join them to it. */

declare(strict_types=1);

spl_autoload_register(static function (string $class): void {
    $namespace = 'Hearth\\Yourls\\';
    if (str_starts_with($class, $namespace)) {
        require __DIR__ . '/src/' . strtr(substr($class, strlen($namespace)), '\\', '/') . '.php';
    }
});
