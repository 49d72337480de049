<?php

declare(strict_types=1);

namespace Hearth\Command;

/** Where a Redis server is, and how to log in. No message repeats the URL, which may hold a password. */
final class Address
{
    private const URL = '~^(?<scheme>(?:redis|valkey)s?|unix)://(?:(?<login>[^/].*)@)?'
        . '(?:(?<path>/[^?]+)|(?<host>[\w.-]+|\[[\da-f:.]+\])(?::(?<port>\d{1,5}))?(?:/\d*)?)'
        . '(?:\?db(?:index)?=\d+)?$~Dis';
    private const TLS_FILES = ['tls-ca' => 'cafile', 'tls-cert' => 'local_cert', 'tls-key' => 'local_pk'];

    /**
     * @param string $socket as PHP's streams name it. It may be shown
     * @param list<string> $login the words for HELLO
     * @param array<string, string> $tls context options
     */
    private function __construct(
        public readonly string $socket,
        public readonly array $login,
        public readonly array $tls,
    ) {
    }

    /** @return list<Option> */
    public static function options(): array
    {
        return [
            new Option('password-file', 'FILE', 'For Redis: the password, instead of HEARTH_REDIS_PASSWORD or the URL'),
            new Option('tls-ca', 'FILE', "For rediss://: the authority to trust, instead of the system's"),
            new Option('tls-cert', 'FILE', 'For rediss://: a client certificate'),
            new Option('tls-key', 'FILE', 'For rediss://: its key'),
        ];
    }

    /** A database may be named, and makes no difference: neither tracking nor channels know of databases. */
    public static function parse(string $url, Arguments $arguments): self
    {
        $parts = [];
        if (preg_match(self::URL, $url, $parts) !== 1) {
            $forms = 'redis://[USER:PASSWORD@]HOST[:PORT][/DB], rediss://... for TLS, or unix:///PATH';
            throw new Failure("the URL must be $forms, and name one server", Failure::USAGE);
        }
        [$scheme, $path] = [strtolower($parts['scheme']), $parts['path'] ?? ''];
        [$isTls, $port] = [str_ends_with($scheme, 'ss') || $scheme === 'valkeys', $parts['port'] ?? ''];
        $socket = match (true) {
            $path !== '' && $isTls => throw new Failure('a Unix socket has no TLS', Failure::USAGE),
            $path !== '' => "unix://$path",
            $scheme === 'unix' => throw new Failure('unix:// needs an absolute path', Failure::USAGE),
            $port === '' => ($isTls ? 'tls' : 'tcp') . "://{$parts['host']}:6379",
            (int) $port < 1 || (int) $port > 65535 => throw new Failure('the port is out of range', Failure::USAGE),
            default => ($isTls ? 'tls' : 'tcp') . "://{$parts['host']}:$port",
        };
        return new self($socket, self::login($parts['login'] ?? '', $arguments), self::tls($isTls, $arguments));
    }

    /** @return list<string> */
    private static function login(string $inUrl, Arguments $arguments): array
    {
        $file = $arguments->value('password-file');
        $password = $file === null ? (string) getenv('HEARTH_REDIS_PASSWORD') : self::passwordIn($file);
        $words = array_map(rawurldecode(...), explode(':', $inUrl, 2));
        // A lone word before the @ is the password, as for redis-cli, unless that comes from elsewhere.
        [$user, $password] = match (true) {
            count($words) === 2 => [$words[0], $file === null && $words[1] !== '' ? $words[1] : $password],
            $password === '' => ['', $words[0]],
            default => [$words[0], $password],
        };
        $user = $user === '' ? (string) getenv('HEARTH_REDIS_USER') : $user;
        return $user === '' && $password === '' ? [] : ['AUTH', $user === '' ? 'default' : $user, $password];
    }

    private static function passwordIn(string $file): string
    {
        $password = rtrim((string) @file_get_contents($file), "\r\n");
        // Not named, in case the password itself was given.
        return $password !== '' ? $password : throw new Failure('the file of --password-file is empty or unreadable');
    }

    /** @return array<string, string> */
    private static function tls(bool $isTls, Arguments $arguments): array
    {
        if ($isTls && !extension_loaded('openssl')) {
            throw new Failure("TLS needs PHP's openssl extension. Debian has it in php-cli, and Alpine in php-openssl");
        }
        $options = [];
        foreach (self::TLS_FILES as $option => $name) {
            $file = $arguments->value($option);
            if ($file !== null) {
                $options[$name] = match (true) {
                    !$isTls => throw new Failure("--$option needs a rediss:// URL", Failure::USAGE),
                    !is_file($file) || !is_readable($file) => throw new Failure("--$option: cannot read $file"),
                    default => $file,
                };
            }
        }
        return $options;
    }
}
