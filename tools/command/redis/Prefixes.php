<?php

declare(strict_types=1);

namespace Hearth\Command;

/** Which keys are followed, and what each is called here. */
final class Prefixes
{
    /** @param list<array{string, string}> $pairs a prefix in Redis, and the local one that stands for it */
    private function __construct(private readonly array $pairs)
    {
    }

    public static function given(Arguments $arguments): self
    {
        $pairs = array_map(static fn (string $same): array => [$same, $same], $arguments->options['prefix'] ?? []);
        foreach ($arguments->options['map'] ?? [] as $map) {
            $sides = explode('=', $map, 2);
            $pairs[] = [$sides[0], $sides[1] ?? throw new Failure('--map takes REDIS=LOCAL', Failure::USAGE)];
        }
        return new self($pairs ?: throw new Failure('follow needs a --prefix or a --map', Failure::USAGE));
    }

    /** @return list<string> */
    public function local(): array
    {
        return array_values(array_unique(array_column($this->pairs, 1)));
    }

    /** @return list<string> without those that another one covers, which Redis would refuse */
    public function inRedis(): array
    {
        [$all, $wide] = [array_column($this->pairs, 0), []];
        sort($all, SORT_STRING);
        foreach ($all as $prefix) {
            if ($wide === [] || !str_starts_with($prefix, $wide[count($wide) - 1])) {
                $wide[] = $prefix;
            }
        }
        return $wide;
    }

    /**
     * @param list<string> $keys in Redis
     * @return list<string>
     */
    public function localKeys(array $keys): array
    {
        $local = [];
        foreach ($this->pairs as [$theirs, $ours]) {
            foreach ($keys as $key) {
                if (str_starts_with($key, $theirs)) {
                    $local[] = $ours . substr($key, strlen($theirs));
                }
            }
        }
        return $local;
    }
}
