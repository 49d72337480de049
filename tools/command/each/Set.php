<?php

declare(strict_types=1);

namespace Hearth\Command;

use JsonException;

/** `hearth set` */
final class Set implements Command
{
    public function usage(): Usage
    {
        return new Usage('set', ['KEY VALUE' => 'Store a value'], 2, 2, [
            new Option('ttl', 'SECONDS', 'For set: when the value expires'),
            new Option('type', 'TYPE', 'For set: string (the default), int or json'),
        ]);
    }

    public function run(Arguments $arguments): Result
    {
        $value = self::typed($arguments->word(1), $arguments->value('type') ?? 'string');
        $ttl = self::integer($arguments->value('ttl') ?? '0', '--ttl');
        if ($ttl < 0) {
            throw new Failure('--ttl cannot be negative', Failure::USAGE);
        }
        Segment::open($arguments, mayCreate: true);
        return apcu_store($arguments->word(0), $value, $ttl) === true
            ? Result::counted('stored', 1)
            : throw new Failure('the value does not fit in the cache');
    }

    private static function integer(string $text, string $what): int
    {
        return (string) (int) $text === $text
            ? (int) $text
            : throw new Failure("$what must be a whole number, not \"$text\"", Failure::USAGE);
    }

    private static function typed(string $text, string $type): mixed
    {
        try {
            return match ($type) {
                'string' => $text,
                'int' => self::integer($text, 'the value'),
                'json' => json_decode($text, true, flags: JSON_THROW_ON_ERROR),
                default => throw new Failure("--type must be string, int or json, not \"$type\"", Failure::USAGE),
            };
        } catch (JsonException $error) {
            throw new Failure("the value is not JSON: {$error->getMessage()}", Failure::USAGE);
        }
    }
}
