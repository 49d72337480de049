<?php

declare(strict_types=1);

namespace Hearth\Command;

/** `hearth keys` */
final class Keys implements Command
{
    public function usage(): Usage
    {
        $null = new Option('null', '', 'For keys: end each with a zero byte instead of a line break');
        return new Usage('keys', ['[PREFIX]' => 'List the keys'], 0, 1, [$null]);
    }

    public function run(Arguments $arguments): Result
    {
        Segment::open($arguments);
        [$keys, $end] = [Segment::keys($arguments->word(0)), $arguments->has('null') ? "\0" : "\n"];
        $shown = Console::isTerminal() ? array_map(Console::harmless(...), $keys) : $keys;
        return new Result($keys, implode($end, [...$shown, '']));
    }
}
