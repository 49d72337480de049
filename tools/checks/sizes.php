<?php

declare(strict_types=1);

namespace Hearth\Checks;

/** Twice a number of bytes, in whole megabytes. */
function doubled(int $bytes): int
{
    return 2 * (int) ceil($bytes / 2 ** 20);
}
