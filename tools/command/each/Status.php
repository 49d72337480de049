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
            $status = ['segment' => ini_get('hearth.segment'), ...hearth_status()['user_cache']];
            return new Result($status, self::lines($status));
        } elseif (count($pools) > 1) {
            throw new Failure('status takes one --fpm', Failure::USAGE);
        }
        $facts = $pools[0]->ask(new Probe())->facts;
        if (!isset($facts->status['user_cache'], $facts->status['script_cache'])) {
            throw new Failure("{$pools[0]->address} has no hearth_status(). hearth doctor --fpm says why");
        }
        $status = ['segment' => $facts->settings['hearth.segment'] ?? '', ...$facts->status['user_cache']];
        $scripts = $facts->status['script_cache'];
        $text = self::lines($status) . "\n" . self::lines($scripts, 'script_cache.', 34);
        return new Result([...$status, 'script_cache' => $scripts], $text);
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
