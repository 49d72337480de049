<?php

declare(strict_types=1);

namespace Hearth\Command;

use Hearth\Checks\Facts;
use Hearth\Checks\Finding;

/** Which line of a PHP's configuration a finding is about. */
final class Whereabouts
{
    /** @var list<Line> */
    private readonly array $lines;

    /**
     * @param list<string> $iniFiles
     * @param list<Line> $pool
     */
    public function __construct(public readonly array $iniFiles, private readonly array $pool = [])
    {
        $this->lines = Line::ofPhp($iniFiles);
    }

    /** A file that is added to conf.d or taken out of it changes the folder. */
    public function hasChangedSince(int $time): bool
    {
        $files = [...$this->iniFiles, ...array_column($this->pool, 'file')];
        $folders = array_map(dirname(...), array_slice($this->iniFiles, 1));
        $isNewer = static fn (string $path): bool => (int) @filectime($path) > $time;
        return array_filter([...$files, ...$folders], $isNewer) !== [];
    }

    public function poolName(): ?string
    {
        return $this->pool === [] ? null : $this->pool[0]->section;
    }

    /**
     * PHP-FPM drops a pool's line for a setting that nobody has registered, and the extension never hears of it.
     *
     * @return list<Finding>
     */
    public function misspeltInPool(Facts $facts): array
    {
        $families = $facts->has('Zend OPcache') ? 'hearth|apc|opcache' : 'hearth|apc';
        $names = $facts->has('hearth') ? preg_grep("/^($families)\./i", array_column($this->pool, 'name')) : [];
        $complain = static fn (string $name): Finding
            => new Finding('no-effect', "There is no setting $name.", 'Correct the line, or remove it', [$name]);
        return array_map($complain, array_values(array_diff($names ?: [], array_keys($facts->settings))));
    }

    /**
     * @param list<string> $warnings all that the same PHP has, which tell the pool's lines that were refused
     * @return array{file: string|null, line: int|null, text: string|null}
     */
    public function of(Finding $finding, array $warnings): array
    {
        foreach ($finding->culprits as $name) {
            $refusals = preg_grep('/^' . preg_quote($name, '/') . '=.* has no effect in a pool/s', $warnings) ?: [];
            $isPoolMeant = $refusals === [] || in_array($finding->detail, $refusals, true);
            $line = Line::last([...$this->lines, ...($isPoolMeant ? $this->pool : [])], $name);
            if ($line !== null) {
                return ['file' => $line->file, 'line' => $line->number, 'text' => $line->text];
            }
        }
        if ($finding->id === 'ini-syntax' && preg_match('/^.* in (.+) on line (\d+)$/', $finding->detail, $place)) {
            // PHP has counted a line's end before it finds it unexpected.
            $number = (int) $place[2] - (int) str_contains($finding->detail, 'unexpected END_OF_LINE');
            return ['file' => $place[1], 'line' => $number, 'text' => null];
        }
        return ['file' => $this->homeFor($finding), 'line' => null, 'text' => null];
    }

    /** The file to add its cure to, if that is a line of php.ini which none has yet. */
    public function homeFor(Finding $finding): ?string
    {
        $name = strstr($finding->setting, '=', true) ?: '';
        return str_contains($name, '.') && Line::last($this->lines, $name) === null
            ? Line::last($this->lines, 'extension=hearth')->file ?? $this->iniFiles[0] ?? null
            : null;
    }
}
