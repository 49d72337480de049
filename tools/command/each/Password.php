<?php

declare(strict_types=1);

namespace Hearth\Command;

/** `hearth password`. The password is never an argument, which other users and the shell's history would see. */
final class Password implements Command
{
    private const CONSTANT = 'HEARTH_STATUS_PASSWORD_HASH';

    public function usage(): Usage
    {
        $group = new Option('group', 'NAME', 'For password: let only this group read the file, such as www-data');
        return new Usage('password', [
            '' => 'Ask for a password for the status page, and print its hash',
            'FOLDER' => 'Write the hash to apc.conf.php, beside the apc.php in FOLDER',
        ], 0, 1, [$group]);
    }

    public function run(Arguments $arguments): Result
    {
        $file = $arguments->words === [] ? null : self::fileIn($arguments->word(0));
        if ($file === null && $arguments->has('group')) {
            throw new Failure('--group is for the file, so it needs a FOLDER', Failure::USAGE);
        }
        $hash = password_hash(self::read(), PASSWORD_BCRYPT, ['cost' => 12]);
        if ($file === null) {
            return new Result(['hash' => $hash], "$hash\n");
        }
        self::write($file, '<?php const ' . self::CONSTANT . " = '$hash';\n", $arguments->value('group'));
        return new Result(['written' => $file], 'wrote ' . Console::theirs($file) . "\n");
    }

    private static function fileIn(string $folder): string
    {
        if (!is_dir($folder)) {
            // The argument is not repeated, in case it is the password.
            throw new Failure('the argument must be the folder of apc.php. The password is asked for', Failure::USAGE);
        }
        $file = rtrim($folder, '/') . '/apc.conf.php';
        $isOurs = '/^\s*<\?php\s+const ' . self::CONSTANT . '\s*=\s*([\'"])[^\'"]*\1;\s*(\?>\s*)?$/D';
        if (file_exists($file) && preg_match($isOurs, (string) file_get_contents($file)) !== 1) {
            throw new Failure("$file holds more than a password, perhaps from APCu's page. Move it away first");
        }
        return $file;
    }

    private static function read(): string
    {
        $password = stream_isatty(STDIN) ? self::askTwice() : self::line();
        return match (true) {
            $password === '' => throw new Failure('the password is empty'),
            preg_match('/^[^\p{Cc}\x{feff}]+$/Du', $password) !== 1
                => throw new Failure('the password must be UTF-8 text, without control characters'),
            strlen($password) > 72 => throw new Failure('the password is longer than the 72 bytes that count'),
            default => $password,
        };
    }

    private static function line(): string
    {
        return rtrim((string) fgets(STDIN), "\r\n");
    }

    private static function askTwice(): string
    {
        $ask = static function (string $prompt): string {
            fwrite(STDERR, $prompt);
            // Unlike a read, this wait ends at a signal.
            [$inputs, $none] = [[STDIN], null];
            @stream_select($inputs, $none, $none, null, null);
            $line = self::line();
            fwrite(STDERR, "\n");
            return $line;
        };
        self::setEcho(false);
        try {
            $password = $ask('Password: ');
            return $ask('Again: ') === $password ? $password : throw new Failure('the two passwords differ');
        } finally {
            self::setEcho(true);
        }
    }

    private static function setEcho(bool $isOn): void
    {
        $pipes = [];
        $stty = proc_open(['stty', $isOn ? 'echo' : '-echo'], [STDIN], $pipes);
        if ($stty === false || proc_close($stty) !== 0) {
            throw new Failure('stty cannot hide what you type. Pipe the password in instead');
        }
    }

    /** The page never meets half a file. One that exists keeps its owner, group and mode. */
    private static function write(string $file, string $text, ?string $group): void
    {
        $file = realpath($file) ?: $file;
        $draft = dirname($file) . '/.hearth-' . bin2hex(random_bytes(8)) . '.php';
        umask(0o077);
        try {
            if (@file_put_contents($draft, $text) === false) {
                throw new Failure('nothing can be written to ' . dirname($file));
            }
            $model = file_exists($file) ? $file : $draft;
            chown($draft, (int) fileowner($model));
            chgrp($draft, $group ?? (int) filegroup($model));
            chmod($draft, $group !== null ? 0o640 : ($model === $file ? (int) fileperms($file) & 0o777 : 0o644));
            rename($draft, $file);
        } finally {
            @unlink($draft);
        }
    }
}
