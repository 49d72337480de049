<?php

declare(strict_types=1);

namespace Hearth\Command;

/** What a subcommand has to say: as data for --json, and as text. */
final class Result
{
    /** @param string $text with whatever is other people's put through Console */
    public function __construct(
        public readonly mixed $data,
        public readonly string $text,
        public readonly int $status = 0,
    ) {
    }

    public static function counted(string $verb, int $count): self
    {
        return new self([$verb => $count], "$verb $count\n");
    }
}
