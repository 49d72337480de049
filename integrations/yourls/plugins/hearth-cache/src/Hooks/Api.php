<?php

declare(strict_types=1);

namespace Hearth\Yourls\Hooks;

use Hearth\Yourls\{Flusher, Settings};

/** The flushcache action of YOURLS's API. It ignores the load and the back-off. */
final class Api
{
    public function __construct(private readonly Settings $settings, private readonly Flusher $flusher)
    {
    }

    public function register(): void
    {
        yourls_add_filter('api_action_flushcache', $this->flush(...));
    }

    /** @return array<string, string|int> */
    private function flush(): array
    {
        if ($this->settings->apiUser === false) {
            return self::failure('403', 'flushcache is disabled');
        }
        if ($this->settings->apiUser !== '' && $this->settings->apiUser !== self::user()) {
            return self::failure('403', 'This user may not call flushcache');
        }
        $totals = $this->flusher->flush();
        if ($totals === null) {
            return self::failure('503', 'The flush failed and the clicks stay buffered; the error log has the cause');
        }
        return ['statusCode' => '200', 'message' => 'success', 'simple' => 'success', ...$totals];
    }

    private static function user(): ?string
    {
        // A public API has not looked at the credentials yet.
        $known = defined('YOURLS_USER') || yourls_is_valid_user() === true;
        return $known && defined('YOURLS_USER') ? (string) YOURLS_USER : null;
    }

    /** @return array<string, string> */
    private static function failure(string $code, string $message): array
    {
        return ['errorCode' => $code, 'message' => $message, 'simple' => $message];
    }
}
