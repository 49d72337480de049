<?php

declare(strict_types=1);

namespace Hearth\Command;

/** Starting another PHP. */
final class Php
{
    /** @return list<string> the binary and the options that this one was started with */
    public static function likeThis(): array
    {
        $own = explode("\0", (string) @file_get_contents('/proc/self/cmdline'));
        $options = array_slice($own, 1, max(0, (int) array_search($_SERVER['argv'][0], $own, true) - 1));
        return [PHP_BINARY, ...array_values(array_diff($options, ['-f']))];
    }

    /**
     * @param array<string, string> $settings
     * @return list<string> the options that give them
     */
    public static function defining(array $settings): array
    {
        $options = [];
        foreach ($settings as $name => $value) {
            if (strpbrk($value, "'\r\n") !== false) {
                throw new Failure("$name cannot hold a single quote or a line break", Failure::USAGE);
            }
            array_push($options, '-d', $value === '' ? "$name=" : "$name='$value'");
        }
        return $options;
    }

    /** @param list<string> $command what this process is to become, or else to wait for */
    public static function become(array $command): never
    {
        if (function_exists('pcntl_exec')) {
            pcntl_exec($command[0], array_slice($command, 1));
        }
        $pipes = [];
        $process = proc_open($command, [STDIN, STDOUT, STDERR], $pipes);
        exit($process === false ? throw new Failure('PHP cannot be started') : proc_close($process));
    }
}
