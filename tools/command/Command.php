<?php

declare(strict_types=1);

namespace Hearth\Command;

/** One subcommand. Each class that implements this is one: it appears in the help and the completion by itself. */
interface Command
{
    public function usage(): Usage;

    /** @throws Failure */
    public function run(Arguments $arguments): Result;
}
