<?php

declare(strict_types=1);

namespace Hearth\Yourls\Hooks;

/** The answer to a short link, under YAPC_REDIRECT_FIRST. A redirect that another plugin makes is left as it is. */
final class Redirect
{
    public function __construct(private readonly int $code)
    {
    }

    public function register(): void
    {
        // First, so that other plugins still have the last word.
        yourls_add_filter('redirect_code', $this->code(...), PHP_INT_MIN, 1);
    }

    public function hasBegun(): bool
    {
        return yourls_did_action('redirect_shorturl') > 0;
    }

    /** Lets the visitor go, unless the answer has become a page, to which other plugins may yet add. */
    public function finish(): void
    {
        if (!$this->hasBegun() || intdiv((int) http_response_code(), 100) !== 3) {
            return;
        }
        ignore_user_abort(true);
        foreach (['fastcgi_finish_request', 'litespeed_finish_request'] as $finish) {
            if (function_exists($finish)) {
                $finish();
                return;
            }
        }
        // Elsewhere a client stops waiting once it knows that there is no body.
        if (!headers_sent() && array_sum(array_column(ob_get_status(true), 'buffer_used')) === 0) {
            header('Content-Length: 0');
            header('Connection: close');
        }
        flush();
    }

    private function code(mixed $code): mixed
    {
        // Neither the code nor the target tells whose redirect this is: a plugin may use the same.
        $callers = array_column(debug_backtrace(DEBUG_BACKTRACE_IGNORE_ARGS, 6), 'function');
        $at = array_search('yourls_redirect', $callers, true);
        return $at !== false && ($callers[$at + 1] ?? null) === 'yourls_redirect_shorturl' ? $this->code : $code;
    }
}
