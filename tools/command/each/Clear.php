<?php

declare(strict_types=1);

namespace Hearth\Command;

/** `hearth clear` */
final class Clear implements Command
{
    public function usage(): Usage
    {
        return new Usage('clear', ['' => 'Delete every key. Those of other namespaces stay']);
    }

    public function run(Arguments $arguments): Result
    {
        Segment::open($arguments);
        return apcu_clear_cache()
            ? new Result(['cleared' => true], "cleared\n")
            : throw new Failure('the cache could not be cleared');
    }
}
