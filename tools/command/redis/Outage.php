<?php

declare(strict_types=1);

namespace Hearth\Command;

use RuntimeException;

/** Why Redis cannot be used just now. */
final class Outage extends RuntimeException
{
    /** @param bool $isRefusal whether it takes an operator to end it */
    public function __construct(string $message, public readonly bool $isRefusal = false)
    {
        parent::__construct($message);
    }

    /** From an error reply. That of an unknown command repeats the arguments, which may hold the password. */
    public static function answered(string $error): self
    {
        $isPassing = preg_match('/^(LOADING|BUSY|MASTERDOWN|ERR max number)/', $error) === 1;
        return new self(match (true) {
            preg_match('/^(ERR unknown|NOPROTO)/i', $error) === 1
                => 'it lacks RESP3 or client tracking. It must be Redis 6 or later, or Valkey, without a proxy between',
            str_starts_with($error, 'NOAUTH') => 'it needs a password. Set HEARTH_REDIS_PASSWORD',
            default => "it answered \"$error\"",
        }, !$isPassing);
    }

    public function at(Address $address): Failure
    {
        return new Failure("Redis at $address->socket cannot be used: {$this->getMessage()}", Failure::UNREACHABLE);
    }
}
