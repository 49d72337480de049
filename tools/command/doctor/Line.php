<?php

declare(strict_types=1);

namespace Hearth\Command;

/** A line of a php.ini or of PHP-FPM's configuration that sets something. */
final class Line
{
    /**
     * @param string $name a setting's, also inside `php_value[]` and its kin, or `extension=NAME`
     * @param string $section the name in brackets above it
     */
    private function __construct(
        public readonly string $file,
        public readonly int $number,
        public readonly string $text,
        public readonly string $section,
        public readonly string $name,
        public readonly string $value,
    ) {
    }

    /**
     * PHP's own parser gives no line numbers, so it is asked about one line at a time.
     *
     * @return list<self> nothing if the file cannot be read
     */
    public static function allIn(string $file, string $section = ''): array
    {
        $lines = [];
        $whole = (string) preg_replace('/^\xef\xbb\xbf/', '', (string) @file_get_contents($file));
        foreach (preg_split('/\r\n|\r|\n/', $whole) ?: [] as $index => $text) {
            [$text, $match] = [trim($text), []];
            if (preg_match('/^\[(.*?)\]/', $text, $match)) {
                $section = trim($match[1], '\'"');
            } elseif (preg_match('/^(?:php_\w+\[\s*([^\]]+?)\s*\]|([^;=\s][^;=]*?))\s*=(.*)/', $text, $match)) {
                $value = (@parse_ini_string("value=$match[3]") ?: [])['value'] ?? '';
                $value = is_string($value) ? $value : '';
                // PHP takes a no-break space for part of the name, and the line is found all the same.
                $name = trim($match[1] . $match[2], "'\" \x80..\xff");
                if (in_array(strtolower($name), ['extension', 'zend_extension'], true)) {
                    $name = 'extension=' . (string) preg_replace('/^lib|\.so$/', '', basename($value));
                }
                $lines[] = new self($file, $index + 1, $text, $section, $name, $value);
            }
        }
        return $lines;
    }

    /**
     * @param list<string> $files
     * @return list<self> those that apply to every script
     */
    public static function ofPhp(array $files): array
    {
        $isGeneral = static fn (self $line): bool => preg_match('/^(PATH|HOST)=/i', $line->section) !== 1;
        return array_values(array_filter(array_merge(...array_map(self::allIn(...), $files)), $isGeneral));
    }

    /**
     * The one that counts.
     *
     * @param list<self> $lines
     */
    public static function last(array $lines, string $name): ?self
    {
        return array_column($lines, null, 'name')[$name] ?? null;
    }
}
