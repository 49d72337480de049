<?php

declare(strict_types=1);

namespace Hearth\Command;

/** `hearth get` */
final class Get implements Command
{
    public function usage(): Usage
    {
        $raw = new Option('raw', '', 'For get: add no line break');
        $forms = ['KEY' => 'Print a value. Objects are shown serialized, and never woken'];
        return new Usage('get', $forms, 1, 1, [$raw]);
    }

    public function run(Arguments $arguments): Result
    {
        Segment::open($arguments);
        $key = $arguments->word(0);
        $entry = hearth_inspect($key) ?? throw new Failure("no such key: $key");
        $text = is_string($entry['value']) ? Console::theirs($entry['value']) : self::export($entry['value']);
        return new Result($entry['value'], $arguments->has('raw') ? $text : "$text\n");
    }

    /** The line breaks between its strings are ours, and those inside them are not. */
    private static function export(mixed $value): string
    {
        $text = var_export($value, true);
        if (!Console::isTerminal()) {
            return $text;
        }
        $harmless = static fn (array $string): string => Console::harmless((string) $string[0]);
        return preg_replace_callback("/'(?:[^'\\\\]++|\\\\.)*+'/s", $harmless, $text) ?? Console::harmless($text);
    }
}
