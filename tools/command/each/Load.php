<?php

declare(strict_types=1);

namespace Hearth\Command;

use Closure;

/** `hearth load` */
final class Load implements Command
{
    public function usage(): Usage
    {
        return new Usage('load', ['FILE' => 'Store the entries of a snapshot, or only those of --namespace'], 1, 1);
    }

    public function run(Arguments $arguments): Result
    {
        Segment::open($arguments, mayCreate: true);
        [$path, $isWhole] = [$arguments->word(0), !$arguments->has('namespace')];
        $load = static fn (Closure $progress): int => (int) hearth_load($path, $isWhole, $progress);
        return Result::counted('loaded', Console::withProgress('Loading', $load));
    }
}
