<?php

declare(strict_types=1);

namespace Hearth\Status;

/**
 * Tallies in a file of the temporary directory, so that they hold while the user cache is off, full or being emptied.
 *
 * Other users can write to that directory too, so the file lies in a folder that only this user can enter.
 */
final class FileTallies implements Tallies
{
    private const NEEDED = [
        'tmpfile', 'fstat', 'sys_get_temp_dir', 'mkdir', 'lstat', 'fopen', 'flock', 'rewind', 'fgets', 'fwrite',
    ];

    /** @param resource $file */
    private function __construct(private readonly mixed $file)
    {
    }

    /** Null if there is no such place, as on a read-only file system, or under open_basedir or disable_functions. */
    public static function open(): ?self
    {
        // The owner of a new file tells who this user is, since many a PHP has no posix extension.
        $probe = array_filter(self::NEEDED, function_exists(...)) === self::NEEDED ? @tmpfile() : false;
        $made = $probe === false ? false : fstat($probe);
        if ($made === false) {
            return null;
        }
        $folder = sys_get_temp_dir() . "/hearth-status-{$made['uid']}";
        @mkdir($folder, 0o700);
        $found = @lstat($folder);
        $isPrivate = $found !== false && $found['uid'] === $made['uid'] && ($found['mode'] & 0o170777) === 0o040700;
        $file = $isPrivate ? @fopen("$folder/tallies", 'c+') : false;
        return $file === false ? null : new self($file);
    }

    public function get(string $name): int
    {
        $count = $this->lock()[$name][0] ?? 0;
        flock($this->file, LOCK_UN);
        return $count;
    }

    public function raise(string $name, int $seconds): ?int
    {
        $tallies = $this->lock();
        if ($tallies === null) {
            return null;
        }
        [$count, $until] = $tallies[$name] ?? [0, time() + $seconds];
        return $this->saveAndUnlock([$name => [$count + 1, $until]] + $tallies) ? $count + 1 : null;
    }

    public function remove(string $name): bool
    {
        $tallies = $this->lock();
        return $tallies !== null && $this->saveAndUnlock(array_diff_key($tallies, [$name => true]));
    }

    /** @return array<string, array{int, int}>|null each count that is alive, with the time at which it ends */
    private function lock(): ?array
    {
        if (!flock($this->file, LOCK_EX) || !rewind($this->file)) {
            return null;
        }
        /** @var array<string, array{int, int}> $tallies */
        $tallies = json_decode((string) fgets($this->file), true) ?? [];
        return array_filter($tallies, static fn (array $tally): bool => $tally[1] > time());
    }

    /**
     * Only the first line counts, so the file is never truncated, and a logout needs no room on a disk that is full.
     *
     * @param array<string, array{int, int}> $tallies
     */
    private function saveAndUnlock(array $tallies): bool
    {
        $line = (string) json_encode($tallies) . "\n";
        $isSaved = rewind($this->file) && @fwrite($this->file, $line) === strlen($line);
        return flock($this->file, LOCK_UN) && $isSaved;
    }
}
