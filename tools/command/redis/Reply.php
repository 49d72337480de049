<?php

declare(strict_types=1);

namespace Hearth\Command;

/** What Redis has sent: the answer to a command, or a push. */
final class Reply
{
    /** @param list<mixed>|string|null $value */
    public function __construct(public readonly bool $isPush, public readonly array|string|null $value)
    {
    }

    public function text(int $index): ?string
    {
        $item = $this->item($index);
        return is_string($item) ? $item : null;
    }

    /** @return list<string>|null */
    public function texts(int $index): ?array
    {
        $item = $this->item($index);
        return is_array($item) ? array_values(array_filter($item, is_string(...))) : null;
    }

    /** Of the answer to HELLO. A Sentinel announces no writes, and a Cluster's node only those of its own slots. */
    public function requireOneServer(bool $mayBeReplica): void
    {
        $facts = [];
        for ($index = 0; ($name = $this->text($index)) !== null; $index += 2) {
            $facts[$name] = $this->text($index + 1);
        }
        $obstacle = match (true) {
            ($facts['mode'] ?? '') === 'sentinel' => 'it is a Sentinel. Give an address that leads to the primary',
            ($facts['mode'] ?? '') === 'cluster' => 'it is a node of a Cluster, which is not supported',
            ($facts['role'] ?? '') === 'replica' && !$mayBeReplica => 'it is a replica. Give the primary, '
                . 'or follow with --replica if the application reads from this very server',
            default => null,
        };
        if ($obstacle !== null) {
            throw new Outage($obstacle, true);
        }
    }

    private function item(int $index): mixed
    {
        return is_array($this->value) ? $this->value[$index] ?? null : null;
    }
}
