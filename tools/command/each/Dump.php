<?php

declare(strict_types=1);

namespace Hearth\Command;

use Closure;

/** `hearth dump` */
final class Dump implements Command
{
    public function usage(): Usage
    {
        return new Usage('dump', ['FILE' => 'Write a snapshot of every namespace, or of that of --namespace'], 1, 1);
    }

    public function run(Arguments $arguments): Result
    {
        Segment::open($arguments);
        [$path, $isWhole] = [$arguments->word(0), !$arguments->has('namespace')];
        $dump = static fn (Closure $progress): int => (int) hearth_dump($path, $isWhole, $progress);
        return Result::counted('dumped', Console::withProgress('Dumping', $dump));
    }
}
