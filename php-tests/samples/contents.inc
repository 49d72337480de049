<?php

/** What every sample holds. `sample:ttl` has a TTL of sixty years, and `sample:rows` lies in a segment as an image. */

declare(strict_types=1);

class SamplePoint
{
    public function __construct(public int $x, private array $tags)
    {
    }
}

return [
    'sample:null' => null,
    'sample:bool' => true,
    'sample:int' => PHP_INT_MIN,
    'sample:float' => 0.1,
    'sample:ttl' => 'brief',
    "sample:\0binary" => str_repeat("\0\xff", 200),
    'sample:empty' => [],
    'sample:compact' => ['a' => 'same', 5 => ['same', -1.5]],
    'sample:rows' => array_map(static fn (int $id): array => ['id' => $id, 'name' => "row $id"], range(1, 20)),
    'sample:template' => [new SamplePoint(1, ['a'])],
    'sample:serialized' => new ArrayObject([1]),
];
