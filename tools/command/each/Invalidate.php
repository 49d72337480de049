<?php

declare(strict_types=1);

namespace Hearth\Command;

use Hearth\Checks\Preloading;

/** `hearth invalidate`. It succeeds only if the servers will really compile the scripts again. */
final class Invalidate implements Command
{
    public function usage(): Usage
    {
        return new Usage('invalidate', [
            'FILE...' => 'Make the servers compile these scripts again',
            '--all' => 'Make the servers compile every script again',
        ], 1, PHP_INT_MAX, [
            new Option('all', '', '', true),
            new Option('redis', 'URL', 'For invalidate --all: reach every machine that follows this Redis'),
            ...Pool::options(),
            ...Address::options(),
        ]);
    }

    public function run(Arguments $arguments): Result
    {
        foreach (array_filter($arguments->words, is_dir(...)) as $folder) {
            throw new Failure("$folder is a folder. Name its scripts, or use --all");
        }
        $files = $arguments->has('all') ? null : $arguments->words;
        if ($arguments->has('redis')) {
            return $files === null && !$arguments->has('fpm')
                ? Fleet::reset(Address::parse((string) $arguments->value('redis'), $arguments))
                : throw new Failure('--redis goes with --all, and without --fpm', Failure::USAGE);
        } elseif ($arguments->has('fpm')) {
            self::inPools($arguments, $files);
        } else {
            Segment::open($arguments);
            self::throughSegment($files);
        }
        return $files === null
            ? new Result(['reset' => true], "reset\n")
            : Result::counted('invalidated', count($files));
    }

    /** @param list<string>|null $files */
    public static function throughSegment(?array $files): void
    {
        if (!function_exists('opcache_reset') || hearth_status()['script_cache']['state'] === 'left to OPcache') {
            throw new Failure('Hearth caches no scripts on PHP ' . PHP_VERSION);
        }
        if ($files === null && !opcache_reset()) {
            throw new Failure('the reset could not be passed on');
        }
        self::requireAll(array_filter($files ?? [], static fn (string $file): bool => !opcache_invalidate($file)));
        $users = hearth_segment_users();
        if (in_array('server with OPcache', $users, true)) {
            throw new Failure(
                'a server that uses this segment leaves its scripts to OPcache, and goes on running them. '
                . 'Use --fpm SOCKET, or set hearth.script_cache=on and restart it',
            );
        } elseif ($users === ['unknown']) {
            Console::warn('the segment is used by an earlier release, which does not say whether it has taken notice');
        } elseif (!in_array('server', $users, true)) {
            throw new Failure(
                'no running server uses this segment, so nothing was invalidated. '
                . 'Use --fpm SOCKET, or give the server the same hearth.segment',
            );
        }
    }

    /**
     * One pool that fails does not keep the old code in the others.
     *
     * @param list<string>|null $files
     */
    private static function inPools(Arguments $arguments, ?array $files): void
    {
        $here = (string) getcwd();
        $absolute = static fn (string $file): string => str_starts_with($file, '/') ? $file : "$here/$file";
        $probe = new Probe($files === null ? ['reset' => true] : ['invalidate' => array_map($absolute, $files)]);
        $failures = [];
        foreach (Pool::given($arguments) as $pool) {
            try {
                $answer = $pool->ask($probe);
                if ($answer->obstacle !== null) {
                    throw new Failure("$pool->address: $answer->obstacle");
                }
                self::requireAll($answer->missing);
                if ($files === null && ($answer->facts->status['preload']['state'] ?? 'off') !== 'off') {
                    self::awaitPreloading($pool);
                }
            } catch (Failure $failure) {
                $failures[] = $failure->status <= Failure::UNREACHABLE ? $failure : throw $failure;
            }
        }
        if ($failures !== []) {
            $messages = array_map(static fn (Failure $failure): string => $failure->getMessage(), $failures);
            throw new Failure(implode('; ', array_unique($messages)), $failures[0]->status);
        }
    }

    /** Until the preload script has run again, the pool serves the release before. */
    private static function awaitPreloading(Pool $pool): void
    {
        $facts = $pool->askWhenSettled()->facts;
        if ($facts->isPreloading()) {
            throw new Failure("$pool->address: the preload script is still running, so the old code is still served");
        }
        foreach ((new Preloading())->run($facts) as $finding) {
            throw new Failure("$pool->address: $finding->problem $finding->detail");
        }
    }

    /** @param array<string> $missing */
    private static function requireAll(array $missing): void
    {
        if ($missing !== []) {
            throw new Failure('no such file: ' . implode(', ', $missing));
        }
    }
}
