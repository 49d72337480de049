<?php

declare(strict_types=1);

namespace Hearth\Yourls\Hooks;

use Hearth\Yourls\{Log, ReadCache};

/** Serves links from the cache, except on the pages that show their clicks. Unknown keywords are not cached. */
final class Keywords
{
    private bool $bypassed = false;

    public function __construct(private readonly ReadCache $cache, private readonly Log $log)
    {
    }

    public function register(): void
    {
        if (yourls_is_admin()) {
            return;
        }
        yourls_add_action('pre_get_keyword', fn (array $arguments): mixed => $this->restore(...$arguments));
        // First, so that what other plugins make of a link for one visitor is not kept for all.
        yourls_add_filter('get_keyword_infos', $this->keep(...), PHP_INT_MIN);
        yourls_add_action('load_template_infos', fn (array $arguments): mixed => $this->bypass($arguments[0]));
    }

    private function restore(string $keyword, mixed $useCache): void
    {
        $database = yourls_get_db('read-hearth_cache');
        if ($this->bypassed || $useCache !== true || $database->has_infos($keyword)) {
            return;
        }
        $link = $this->cache->get($keyword);
        if ($link !== null) {
            $database->set_infos($keyword, $link);
            return;
        }
        $this->log->debug("the keyword $keyword is not cached");
    }

    private function keep(mixed $link, string $keyword): mixed
    {
        if (is_array($link)) {
            $this->cache->fill($keyword, $link);
        }
        return $link;
    }

    private function bypass(string $keyword): void
    {
        $this->bypassed = true;
        // The loader has looked the link up already.
        yourls_get_keyword_infos($keyword, false);
    }
}
