<?php

declare(strict_types=1);

namespace Hearth\Command;

use RuntimeException;

/** Why the command ends without a result. */
final class Failure extends RuntimeException
{
    public const FAILED = 1;
    public const USAGE = 2;
    public const UNREACHABLE = 3;

    public function __construct(string $message, public readonly int $status = self::FAILED)
    {
        parent::__construct($message);
    }
}
