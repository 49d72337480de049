<?php

declare(strict_types=1);

namespace Hearth\Command;

/** The pools of a php-fpm.conf and of the files that it includes. */
final class FpmConfiguration
{
    /** @var array<int|string, list<Line>> the lines of each pool */
    public array $pools = [];

    /** @var list<string> */
    public array $files = [];

    public function __construct(string $file)
    {
        $this->read($file, 'global');
    }

    /** @return list<Line>|null those of the pool that listens there */
    public function poolAt(string $address): ?array
    {
        // Listening on every interface, or on one of them, is all the same here.
        $local = '~^tcp://(127\.0\.0\.1|localhost|0\.0\.0\.0|\[::1?\])~';
        $place = static fn (string $address): string => (string) preg_replace($local, '', FastCgi::url($address));
        foreach ($this->pools as $name => $lines) {
            $listen = str_replace('$pool', (string) $name, Line::last($lines, 'listen')->value ?? '');
            if ($place($listen) === $place($address)) {
                return $lines;
            }
        }
        return null;
    }

    private function read(string $file, string $section): void
    {
        if (in_array($file, $this->files, true)) {
            return;
        }
        $this->files[] = $file;
        foreach (Line::allIn($file, $section) as $line) {
            if ($line->name === 'include') {
                $pattern = str_starts_with($line->value, '/') ? $line->value : PHP_PREFIX . "/$line->value";
                foreach (glob($pattern) ?: [] as $included) {
                    $this->read($included, $line->section);
                }
            } elseif (strtolower($line->section) !== 'global') {
                $this->pools[$line->section][] = $line;
            }
        }
    }
}
