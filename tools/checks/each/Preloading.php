<?php

declare(strict_types=1);

namespace Hearth\Checks;

/** The preload script ran to its end, the last time that it was run. */
final class Preloading implements Check
{
    public function run(Facts $facts): iterable
    {
        $preload = $facts->status['preload'] ?? [];
        if (($preload['state'] ?? '') === 'failed') {
            yield new Finding(
                'preload',
                isset($preload['release'])
                    ? 'Preloading has failed, so the code of the release before is still being served.'
                    : 'Preloading has failed.',
                'Correct the script, and then run `hearth invalidate --all` or restart PHP',
                ['opcache.preload'],
                detail: (string) ($preload['error'] ?? ''),
            );
        }
    }
}
