<?php

declare(strict_types=1);

namespace Hearth\Command;

/** `hearth status` */
final class Status implements Command
{
    public function usage(): Usage
    {
        return new Usage('status', ['' => 'Show the figures of the segment, or of a pool'], options: Pool::options());
    }

    public function run(Arguments $arguments): Result
    {
        $pools = Pool::given($arguments);
        if ($pools === []) {
            Segment::open($arguments);
            $all = hearth_status();
            return self::result(['segment' => ini_get('hearth.segment'), ...$all['user_cache']], [], $all['follower']);
        } elseif (count($pools) > 1) {
            throw new Failure('status takes one --fpm', Failure::USAGE);
        }
        $facts = $pools[0]->ask(new Probe())->facts;
        if (!isset($facts->status['user_cache'], $facts->status['script_cache'])) {
            throw new Failure("{$pools[0]->address} has no hearth_status(). hearth doctor --fpm says why");
        }
        $status = ['segment' => $facts->settings['hearth.segment'] ?? '', ...$facts->status['user_cache']];
        return self::result($status, $facts->status['script_cache'], $facts->status['follower'] ?? []);
    }

    /**
     * @param array<string, int|bool|string|null> $user
     * @param array<string, int|bool|string|null> $scripts
     * @param array<string, int|bool|string|null> $follower
     */
    private static function result(array $user, array $scripts, array $follower): Result
    {
        $text = self::lines($user);
        $parts = array_filter(['script_cache' => $scripts, 'follower' => isset($follower['up']) ? $follower : []]);
        foreach ($parts as $name => $figures) {
            $text .= "\n" . self::lines($figures, "$name.", 34);
        }
        return new Result([...$user, ...$parts], $text);
    }

    /** @param array<string, int|bool|string|null> $figures */
    private static function lines(array $figures, string $prefix = '', int $width = 22): string
    {
        $text = '';
        foreach ($figures as $name => $figure) {
            $shown = is_bool($figure) ? ($figure ? 'yes' : 'no') : Console::theirs((string) $figure);
            $text .= str_pad("$prefix$name ", $width) . "$shown\n";
        }
        return $text;
    }
}
