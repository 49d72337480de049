<?php

declare(strict_types=1);

return [
    'driver' => 'apc',
    'lifetime' => 120,
    'expire_on_close' => false,
    'encrypt' => false,
    'store' => null,
    'lottery' => [0, 100],
    'cookie' => 'session',
    'path' => '/',
    'domain' => null,
    'secure' => false,
    'http_only' => true,
    'same_site' => 'lax',
];
