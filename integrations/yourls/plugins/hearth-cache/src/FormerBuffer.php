<?php

declare(strict_types=1);

namespace Hearth\Yourls;

/**
 * The buffer of version 1.0, which all sites with the same YAPC_ID shared.
 *
 * Its records do not name their site, so each site takes those of its own links. They are flushed where they lie, under
 * that buffer's own receipt, so that a flush which 1.0 left unfinished is not counted again.
 */
final class FormerBuffer
{
    /** Then any site takes a record, so that those of no link do not stay for ever. */
    private const SECONDS_UNTIL_ABANDONED = 30 * 86400;
    private const SECONDS_UNTIL_NEXT_LOOK = 86400;

    public readonly Buffer $buffer;
    private readonly string $newestSeen;

    public function __construct(Settings $settings)
    {
        $this->buffer = new Buffer($settings, "{$settings->prefix}buffer:");
        $this->newestSeen = $settings->keys('buffer') . 'former';
    }

    /** @return list<string> none if this site has lately been through them all */
    public function unseenIds(): array
    {
        $ids = $this->buffer->ids();
        return $ids !== [] && strcmp(end($ids), (string) apcu_fetch($this->newestSeen)) > 0 ? $ids : [];
    }

    /**
     * @param array<string, string|list<string>> $records by ID
     * @return array<string, string|list<string>>
     */
    public function ownOf(array $records, Tables $tables): array
    {
        $exists = [];
        $isOwn = static function (string|array $record, string $id) use ($tables, &$exists): bool {
            $keyword = Buffer::keywordOf($record);
            return ($exists[$keyword] ??= $tables->hasLink($keyword))
                || time() - Buffer::timeOf($id) > self::SECONDS_UNTIL_ABANDONED;
        };
        return array_filter($records, $isOwn, ARRAY_FILTER_USE_BOTH);
    }

    /** @param list<string> $ids */
    public function noteSeen(array $ids): void
    {
        if ($ids !== []) {
            @apcu_store($this->newestSeen, end($ids), self::SECONDS_UNTIL_NEXT_LOOK);
            $this->buffer->shrink($this->buffer->size() - count($this->buffer->ids()));
        }
    }
}
