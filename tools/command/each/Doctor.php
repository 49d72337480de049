<?php

declare(strict_types=1);

namespace Hearth\Command;

/** `hearth doctor`. It connects to no running server that it was not given. */
final class Doctor implements Command
{
    public function usage(): Usage
    {
        return new Usage('doctor', ['' => 'Say who caches scripts and values, and what to change'], options: [
            ...Pool::options(),
            new Option('etc', 'FOLDER', 'For doctor: where the configurations are, instead of ' . PHP_SYSCONFDIR),
            new Option('ignore', 'ID,...', 'For doctor: leave out these kinds of problem'),
        ]);
    }

    public function run(Arguments $arguments): Result
    {
        $etc = $arguments->value('etc') ?? PHP_SYSCONFDIR;
        if ($arguments->has('etc') && !is_dir($etc)) {
            throw new Failure("there is no folder $etc", Failure::USAGE);
        }
        [$pools, $servers] = [Pool::given($arguments), Installation::ofServers(realpath($etc) ?: $etc)];
        $ask = static fn (Pool $pool): Examination => Examination::ofRunning($pool, $servers);
        $examinations = array_map($ask, $pools);
        foreach ($pools === [] ? [Installation::ofCommandLine(), ...$servers] : [] as $installation) {
            array_push($examinations, ...(new Rehearsal($installation))->run());
        }
        $ignored = explode(',', implode(',', $arguments->options['ignore'] ?? []));
        return Report::of(array_map(static fn (Examination $each): array => $each->outcome($ignored), $examinations));
    }
}
