<?php

declare(strict_types=1);

namespace Hearth\Command;

/** One request over FastCGI. It waits for as long as default_socket_timeout says. */
final class FastCgi
{
    private const BEGIN = 1;
    private const END = 3;
    private const PARAMS = 4;
    private const STDIN = 5;
    private const STDOUT = 6;
    private const STDERR = 7;

    /**
     * What the script prints, with its headers, and then what it logs.
     *
     * @param string $address as FPM's `listen` or nginx's `fastcgi_pass` gives it
     */
    public static function get(string $address, string $script): string
    {
        $link = @stream_socket_client(self::url($address), $code, $cause);
        if ($link === false) {
            $advice = $cause === 'Permission denied' ? ". Run this as root, or as the web server's user" : '';
            throw new Failure("cannot connect to $address: $cause$advice", Failure::UNREACHABLE);
        }
        $params = '';
        $request = ['SCRIPT_FILENAME' => $script, 'SCRIPT_NAME' => '/' . basename($script), 'REQUEST_METHOD' => 'GET'];
        foreach ($request as $name => $value) {
            $params .= pack('NN', strlen($name) | 1 << 31, strlen($value) | 1 << 31) . $name . $value;
        }
        @fwrite($link, self::record(self::BEGIN, pack('nx6', 1)) . self::record(self::PARAMS, $params)
            . self::record(self::PARAMS, '') . self::record(self::STDIN, ''));
        $streams = [self::STDOUT => '', self::STDERR => ''];
        do {
            /** @var array{version: int, kind: int, length: int, padding: int} $head */
            $head = unpack('Cversion/Ckind/x2/nlength/Cpadding', self::read($link, 8, $address));
            if ($head['version'] !== 1) {
                throw new Failure("$address does not speak FastCGI", Failure::UNREACHABLE);
            }
            $data = substr(self::read($link, $head['length'] + $head['padding'], $address), 0, $head['length']);
            if (isset($streams[$head['kind']])) {
                $streams[$head['kind']] .= $data;
            }
        } while ($head['kind'] !== self::END);
        return implode("\n", $streams);
    }

    /** Two addresses that give the same URL are one. */
    public static function url(string $address): string
    {
        $address = (string) preg_replace('~^(unix:(//)?|tcp://)~', '', $address);
        return match (true) {
            preg_match('/^\d+$/D', $address) === 1 => "tcp://127.0.0.1:$address",
            preg_match('~^[^/]+:\d+$~D', $address) === 1 => "tcp://$address",
            default => 'unix://' . (@realpath($address) ?: $address),
        };
    }

    private static function record(int $kind, string $data): string
    {
        return pack('CCnnx2', 1, $kind, 1, strlen($data)) . $data;
    }

    /** @param resource $link */
    private static function read(mixed $link, int $length, string $address): string
    {
        $data = '';
        while (strlen($data) < $length) {
            // Unlike a read, this wait ends at a signal.
            [$links, $none, $patience] = [[$link], null, (int) ini_get('default_socket_timeout')];
            if (@stream_select($links, $none, $none, $patience > 0 ? $patience : null, null) === 0) {
                throw new Failure("$address does not answer. Are all its workers busy?", Failure::UNREACHABLE);
            }
            $data .= $more = (string) @fread($link, max(1, $length - strlen($data)));
            if ($more === '') {
                $causes = 'It is no PHP-FPM pool, listen.allowed_clients forbids this, or its worker has died';
                throw new Failure("$address has hung up. $causes", Failure::UNREACHABLE);
            }
        }
        return $data;
    }
}
