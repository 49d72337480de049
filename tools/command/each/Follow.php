<?php

declare(strict_types=1);

namespace Hearth\Command;

/** `hearth follow`. docs/several-machines.md says what it promises. */
final class Follow implements Command
{
    public function usage(): Usage
    {
        return new Usage('follow', [
            'URL --prefix TEXT' => 'Drop each key with this prefix when it changes in Redis, until stopped',
            '--forget' => 'Drop the followed keys, and treat them like any other from now on',
        ], 1, 1, [
            new Option('prefix', 'TEXT', 'For follow: a prefix of keys. It may be repeated'),
            new Option('map', 'REDIS=LOCAL', 'For follow: a prefix in Redis whose keys have another here'),
            new Option('replica', '', 'For follow: accept a replica, because the application reads from it'),
            new Option('forget', '', '', true),
            ...Address::options(),
        ]);
    }

    public function run(Arguments $arguments): Result
    {
        if ($arguments->has('forget')) {
            if ($arguments->has('prefix') || $arguments->has('map')) {
                throw new Failure('--forget is for all the prefixes of a namespace', Failure::USAGE);
            }
            Segment::open($arguments);
            hearth_follower('start', []);
            return new Result(['forgotten' => true], "forgotten\n");
        }
        $prefixes = Prefixes::given($arguments);
        // The server must make the segment, since whoever does decides its size and owner.
        Segment::open($arguments);
        $address = Address::parse($arguments->word(0), $arguments);
        if (str_contains($arguments->word(0), '@')) {
            @cli_set_process_title("hearth follow $address->socket");
        }
        try {
            (new Follower($address, $prefixes, $arguments->has('replica')))->run();
        } catch (Failure $failure) {
            return $failure->status > 128 ? new Result(['stopped' => true], '') : throw $failure;
        }
    }
}
