<?php

declare(strict_types=1);

namespace Hearth\Command;

/** `hearth delete` */
final class Delete implements Command
{
    public function usage(): Usage
    {
        $forms = ['KEY...' => 'Delete keys', '--prefix TEXT' => 'Delete every key that starts with TEXT'];
        return new Usage('delete', $forms, 1, PHP_INT_MAX, [new Option('prefix', 'TEXT', '', true)]);
    }

    public function run(Arguments $arguments): Result
    {
        $prefix = $arguments->value('prefix');
        if ($prefix === '') {
            throw new Failure('--prefix is empty. To delete every key, use clear', Failure::USAGE);
        }
        Segment::open($arguments);
        $keys = $prefix === null ? $arguments->words : Segment::keys($prefix);
        $missing = array_filter($keys, static fn (string $key): bool => apcu_delete($key) !== true);
        return $missing === [] || $prefix !== null
            ? Result::counted('deleted', count($keys) - count($missing))
            : throw new Failure('no such key: ' . implode(', ', $missing));
    }
}
