<?php

declare(strict_types=1);

namespace Hearth\Command;

/** An option, as the help shows it. */
final class Option
{
    /**
     * @param string $value what the help calls its value, or nothing if it takes none
     * @param bool $replacesArguments whether the command takes no arguments beside it
     */
    public function __construct(
        public readonly string $name,
        public readonly string $value,
        public readonly string $help,
        public readonly bool $replacesArguments = false,
    ) {
    }
}
