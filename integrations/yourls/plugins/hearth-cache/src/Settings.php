<?php

declare(strict_types=1);

namespace Hearth\Yourls;

use InvalidArgumentException;

/** The constants of user/config.php, checked. Each is read as YAPC_NAME first and APC_CACHE_NAME second. */
final class Settings
{
    /** The older plugins disagree on the order of these words, so every spelling counts. */
    private const OTHER_NAMES = [
        'WRITE_CACHE_TIMEOUT' => ['YAPC_WRITE_TIMEOUT', 'APC_CACHE_WRITE_TIMEOUT', 'APC_WRITE_CACHE_TIMEOUT'],
        'READ_CACHE_TIMEOUT' => ['YAPC_READ_TIMEOUT', 'APC_CACHE_READ_TIMEOUT', 'APC_READ_CACHE_TIMEOUT'],
        'WRITE_CACHE_HARD_TIMEOUT' => ['YAPC_WRITE_HARD_TIMEOUT', 'APC_CACHE_WRITE_HARD_TIMEOUT'],
    ];

    /** What tells one site's tables from another's. The user is left out: it can change while clicks are buffered. */
    private const DATABASE = ['HOST', 'NAME', 'PREFIX', 'TABLE_URL', 'TABLE_LOG', 'TABLE_OPTIONS'];

    public readonly int $writeTimeout;
    public readonly int $readTimeout;
    public readonly int $longTimeout;
    public readonly int $lockTimeout;
    public readonly float $maxLoad;
    public readonly int $hardTimeout;
    public readonly int $backoffTime;
    public readonly int $maxUpdates;
    public readonly int $maxClicks;
    public readonly int $maxBuffered;
    public readonly string|false $apiUser;
    public readonly string $statsShunt;
    public readonly bool $skipClickTracking;
    public readonly string $prefix;
    public readonly bool $debug;
    public readonly bool $redirectFirst;
    public readonly int $redirectCode;
    private readonly string $site;

    /** @throws InvalidArgumentException naming the constant at fault */
    public function __construct()
    {
        $this->writeTimeout = self::integer('WRITE_CACHE_TIMEOUT', 120);
        $this->readTimeout = self::integer('READ_CACHE_TIMEOUT', 3600);
        $this->longTimeout = self::integer('LONG_TIMEOUT', 86400);
        $this->lockTimeout = self::integer('LOCK_TIMEOUT', 30, least: 1);
        $this->maxLoad = self::read('MAX_LOAD', 0.7, 'a number, 0 or more', static fn (mixed $value): ?float
            => is_numeric($value) && $value >= 0 ? (float) $value : null);
        $this->hardTimeout = self::integer('WRITE_CACHE_HARD_TIMEOUT', 600);
        $this->backoffTime = self::integer('BACKOFF_TIME', 30);
        $this->maxUpdates = self::integer('MAX_UPDATES', 200);
        $this->maxClicks = self::integer('MAX_CLICKS', 30);
        $this->maxBuffered = self::integer('MAX_BUFFERED', 50000, least: 1);
        $users = 'a user name, an empty string or false';
        $this->apiUser = self::read('API_USER', '', $users, static fn (mixed $value): mixed
            => is_string($value) || $value === false ? $value : null);
        $this->statsShunt = self::read('STATS_SHUNT', '', 'none or drop', static fn (mixed $value): ?string
            => in_array($value, ['none', 'drop', '', false], true) ? (string) $value : null);
        $this->skipClickTracking = self::flag('SKIP_CLICKTRACK');
        $this->prefix = self::read('ID', 'yapcache-', 'a string', static fn (mixed $value): ?string
            => is_string($value) ? $value : null);
        $this->debug = self::flag('DEBUG');
        $this->redirectFirst = self::flag('REDIRECT_FIRST');
        $this->redirectCode = self::integer('REDIRECT_FIRST_CODE', 301, least: 300, most: 399);
        $this->site = self::site();
    }

    /** The start of this site's keys of one kind. The site comes last, so that one kept prefix covers every site. */
    public function keys(string $kind): string
    {
        return "$this->prefix$kind:$this->site:";
    }

    private static function site(): string
    {
        $parts = [];
        foreach (self::DATABASE as $name) {
            $parts[$name] = defined("YOURLS_DB_$name") ? (string) constant("YOURLS_DB_$name") : '';
        }
        // Each pool can mean another server by this name.
        if (preg_match('/^localhost(:\d+)?$/i', $parts['HOST'])) {
            $parts['socket'] = (string) ini_get('pdo_mysql.default_socket');
        }
        return substr(md5(implode("\0", $parts)), 0, 16);
    }

    private static function integer(string $name, int $default, int $least = 0, int $most = 2147483647): int
    {
        $rules = ['options' => ['min_range' => $least, 'max_range' => $most], 'flags' => FILTER_NULL_ON_FAILURE];
        return self::read($name, $default, "a whole number from $least to $most", static fn (mixed $value): ?int
            => is_numeric($value) ? filter_var($value, FILTER_VALIDATE_INT, $rules) : null);
    }

    private static function flag(string $name): bool
    {
        return self::read($name, false, 'true or false', static fn (mixed $value): ?bool
            => filter_var($value, FILTER_VALIDATE_BOOL, FILTER_NULL_ON_FAILURE));
    }

    /** @param callable(mixed): mixed $parse gives null for a bad value */
    private static function read(string $name, mixed $default, string $expected, callable $parse): mixed
    {
        foreach (["YAPC_$name", "APC_CACHE_$name", ...(self::OTHER_NAMES[$name] ?? [])] as $constant) {
            if (defined($constant)) {
                return $parse(constant($constant)) ?? throw new InvalidArgumentException("$constant must be $expected");
            }
        }
        return $default;
    }
}
