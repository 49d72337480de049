<?php

declare(strict_types=1);

namespace Hearth\Yourls;

/** Lines for PHP's error log. They can quote a visitor, so all but printable ASCII is escaped. */
final class Log
{
    public function __construct(private readonly bool $verbose)
    {
    }

    public function error(string $message): void
    {
        error_log('hearth-cache: ' . addcslashes($message, "\0..\37\177..\377"));
    }

    public function debug(string $message): void
    {
        if ($this->verbose) {
            $this->error($message);
        }
    }
}
