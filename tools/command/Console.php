<?php

declare(strict_types=1);

namespace Hearth\Command;

use Closure;

/** All that is printed. Keys, values and paths are other people's text, and must not be able to drive a terminal. */
final class Console
{
    public static function isTerminal(): bool
    {
        return stream_isatty(STDOUT);
    }

    /** With its control characters spelled out as in C. So is all but ASCII, unless it is UTF-8. */
    public static function harmless(string $text): string
    {
        $spell = static fn (array $match): string => addcslashes((string) $match[0], "\0..\377");
        return preg_replace_callback('/[\p{Cc}\p{Cf}\p{Zl}\p{Zp}]/u', $spell, $text)
            ?? addcslashes($text, "\0..\37\177..\377");
    }

    /** Harmless on a terminal, and exact anywhere else. */
    public static function theirs(string $text): string
    {
        return self::isTerminal() ? self::harmless($text) : $text;
    }

    public static function print(string $text): void
    {
        if (@fwrite(STDOUT, $text) !== strlen($text)) {
            // A reader that has had enough, as `head` does, is told nothing. The status is that of SIGPIPE.
            str_contains(error_get_last()['message'] ?? '', 'errno=32 ')
                ? exit(141)
                : throw new Failure('the output cannot be written');
        }
    }

    public static function json(mixed $data): string
    {
        $flags = JSON_UNESCAPED_SLASHES | JSON_PRESERVE_ZERO_FRACTION;
        $json = json_encode($data, $flags, 5000);
        if ($json === false) {
            $json = json_encode($data, $flags | JSON_INVALID_UTF8_SUBSTITUTE | JSON_THROW_ON_ERROR, 5000);
            self::warn('JSON cannot hold bytes that are not UTF-8, so they are shown as U+FFFD');
        }
        // The one control character that json_encode() lets through.
        return str_replace("\x7f", '\u007f', $json) . "\n";
    }

    public static function warn(string $message): void
    {
        fwrite(STDERR, 'hearth: ' . self::harmless($message) . "\n");
    }

    /**
     * Runs `$work`, with a bar for the percentages that it reports if standard error is a terminal.
     *
     * @param Closure(Closure(int): void): int $work
     */
    public static function withProgress(string $label, Closure $work): int
    {
        $draw = static fn (string $line): bool => stream_isatty(STDERR) && fwrite(STDERR, "\r$line\e[K");
        try {
            return $work(static function (int $percent) use ($label, $draw): void {
                $draw(sprintf('%s [%-25s] %3d%%', $label, str_repeat('#', max(0, intdiv($percent, 4))), $percent));
            });
        } finally {
            $draw('');
        }
    }
}
