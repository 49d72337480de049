<?php

declare(strict_types=1);

namespace Hearth\Status;

use Throwable;

/** What apc.conf.php says. APCu's page has a file of that name too, and nothing in either may break this page. */
final class ConfigFile
{
    private const BLANK = '(?:\s|//.*+|/\*(?s:.*?)\*/|declare\(strict_types=1\);)*+';
    /** The file as `hearth password` writes it. */
    private const PLAIN = '~^<\?php' . self::BLANK . 'const ' . Password::SETTING . '\s*=\s*(["\'])([^"\'\\\\]*)\1\s*;'
        . self::BLANK . '(\?>\s*)?$~';

    /** @param ?string $fault the rest of a sentence about the file */
    private function __construct(
        public readonly ?string $hash = null,
        public readonly ?string $fault = null,
        public readonly bool $isApcus = false,
    ) {
    }

    public static function read(string $path): self
    {
        if (!is_file($path)) {
            return self::defined();
        }
        $text = function_exists('file_get_contents') ? @file_get_contents($path) : '';
        $plain = [];
        return match (true) {
            $text === false => new self(fault: 'cannot be read by the user that PHP runs as'),
            // It is not run, so a new password counts at once, even where cached scripts are never checked.
            preg_match(self::PLAIN, $text, $plain) === 1 => new self($plain[2]),
            trim($text) !== '' && !str_contains($text, '<?')
                => new self(fault: 'does not start with <?php, so visitors may be able to read it. Remove it'),
            default => self::run($path, $text),
        };
    }

    private static function run(string $path, string $text): self
    {
        // APCu's page gives the file this function, and the rest of the file may keep strangers out, so it has to run.
        // Only eval() can declare a global function from here.
        if (!function_exists('defaults') && preg_match('/\bfunction\s+defaults\b/i', $text) !== 1) {
            eval('function defaults($name, $value) { defined($name) || define($name, $value); }');
        }
        ob_start();
        try {
            require $path;
        } catch (Throwable $error) {
            // Its message might quote the password.
            return new self(fault: 'stops with ' . $error::class . " on line {$error->getLine()}");
        } finally {
            ob_end_clean();
        }
        return self::defined();
    }

    private static function defined(): self
    {
        if (!defined(Password::SETTING)) {
            return new self(isApcus: defined('ADMIN_PASSWORD') || defined('USE_AUTHENTICATION'));
        }
        return is_scalar(constant(Password::SETTING))
            ? new self((string) constant(Password::SETTING))
            : new self(fault: 'must define ' . Password::SETTING . ' as a string');
    }
}
