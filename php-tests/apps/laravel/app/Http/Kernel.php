<?php

declare(strict_types=1);

namespace App\Http;

use Illuminate\Cookie;
use Illuminate\Foundation\Http\Kernel as BaseKernel;
use Illuminate\Foundation\Http\Middleware;
use Illuminate\Routing;
use Illuminate\Session;
use Illuminate\View;

class Kernel extends BaseKernel
{
    protected $middleware = [
        Middleware\PreventRequestsDuringMaintenance::class,
        Middleware\ValidatePostSize::class,
        Middleware\TrimStrings::class,
        Middleware\ConvertEmptyStringsToNull::class,
    ];

    protected $middlewareGroups = [
        'web' => [
            Cookie\Middleware\EncryptCookies::class,
            Cookie\Middleware\AddQueuedCookiesToResponse::class,
            Session\Middleware\StartSession::class,
            View\Middleware\ShareErrorsFromSession::class,
            Middleware\VerifyCsrfToken::class,
            Routing\Middleware\SubstituteBindings::class,
        ],
    ];

    protected $routeMiddleware = ['throttle' => Routing\Middleware\ThrottleRequests::class];
}
