<?php

declare(strict_types=1);

namespace Hearth\Yourls;

/** How far this process's cache really reaches, whatever php.ini asks for. */
enum Reach
{
    /** It is this process's own, so it would not hear of another's edits. Nothing may be kept in it. */
    case Process;
    /** Workers share it, but their parent is ended whenever it is idle. Copies may be kept in it, but no clicks. */
    case Workers;
    /** It lasts until somebody stops the server, or longer. */
    case Server;

    private const SERVERS = ['fpm-fcgi', 'apache2handler', 'cli-server', 'frankenphp'];

    public static function ofThisCache(): self
    {
        return match (true) {
            in_array(PHP_SAPI, self::SERVERS, true), self::isInSegment() === true => self::Server,
            PHP_SAPI === 'litespeed', self::isFastCgiChild() => self::Workers,
            default => self::Process,
        };
    }

    /** False also where Hearth has refused the segment, and runs on a private cache. Null if Hearth does not say. */
    public static function isInSegment(): ?bool
    {
        return function_exists('hearth_status') ? (@hearth_status()['user_cache']['shared'] ?? null) : null;
    }

    private static function isFastCgiChild(): bool
    {
        return PHP_SAPI === 'cgi-fcgi' && isset($_SERVER['FCGI_ROLE']) && (int) getenv('PHP_FCGI_CHILDREN', true) > 0;
    }
}
