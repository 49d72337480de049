<?php

declare(strict_types=1);

namespace Hearth\Checks;

/** The extension has had nothing to say about the settings. It alone knows which of them take effect. */
final class Warnings implements Check
{
    /** The warnings that deserve a name and a headline, by a pattern for their text: the id, problem and fix. */
    private const KINDS = [
        '/^APCu is enabled too/' => [
            'apcu-loaded', 'APCu is still enabled.', 'Run `phpdismod apcu`, or remove extension=apcu',
        ],
        '/^it is enabled twice/' => ['loaded-twice', 'Hearth is enabled twice.', 'Remove one extension=hearth'],
        '/^hearth\.segment ".*" cannot be used/' => [
            'segment-refused', 'The named segment was refused, so this cache is private.',
            'Remove the cause that the warning gives, or name another file in hearth.segment',
        ],
        '/^[^"]*\bJIT\b/' => [
            'jit', 'A JIT was asked for, and Hearth has none.',
            'Remove the opcache.jit settings, or load OPcache and set hearth.script_cache=off',
        ],
        '/^[^"]*\bopcache\.preload\b/' => [
            'preload', 'Preloading did not go as asked.', 'Remove the cause that the warning gives',
        ],
    ];

    public function run(Facts $facts): iterable
    {
        return array_map(self::explain(...), $facts->warnings ?? []);
    }

    /** @return list<string> the settings and extensions that a message names, outside the user's text in quotes */
    public static function culpritsIn(string $message): array
    {
        $name = '/"(?:[^"\\\\]|\\\\.)*"(*SKIP)(*FAIL)|\b(?:hearth|apc|opcache)\.\w+(?:\.\w+)*|\bextension=\w+/i';
        preg_match_all($name, $message, $names);
        return array_values(array_unique($names[0]));
    }

    private static function explain(string $warning): Finding
    {
        $culprits = self::culpritsIn($warning);
        foreach (self::KINDS as $pattern => [$id, $problem, $fix]) {
            if (preg_match($pattern, $warning)) {
                return new Finding($id, $problem, $fix, $culprits, detail: $warning);
            }
        }
        $subject = $culprits[0] ?? 'its set-up';
        [$id, $problem] = preg_match('/^[^"]*has no effect|^there is no setting/', $warning)
            ? ['no-effect', "$subject has no effect."]
            : ['warning', "Hearth has warned about $subject."];
        return new Finding($id, $problem, 'Correct the line, or remove it', $culprits, detail: $warning);
    }
}
