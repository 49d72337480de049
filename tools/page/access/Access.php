<?php

declare(strict_types=1);

namespace Hearth\Status;

/**
 * Logging in and out. A login is a random cookie of which the server keeps a tally, so it ends when the tally does.
 *
 * Whatever cannot be counted or remembered is refused.
 */
final class Access
{
    /** Each login's cookie has a name of its own, since a browser sends those of all ports of a host to each. */
    private const COOKIE = 'hearth_status_';
    private const LIFETIME = 8 * 3600;
    /** In a minute. The second holds for somebody who has many addresses. */
    private const ATTEMPTS_OF_ONE = 10;
    private const ATTEMPTS_OF_ALL = 100;
    private const CANNOT_COUNT = 'Nobody can log in, because the attempts cannot be counted. That needs a temporary '
        . 'directory that PHP may write to, or else room in the user cache, with apcu_inc(), apcu_fetch() and '
        . 'apcu_delete() allowed.';

    private ?Tallies $tallies = null;
    /** The name of the cookie that is a login. */
    private ?string $cookie = null;

    public function __construct(public readonly Password $password)
    {
        foreach ($password->hash === null ? [] : array_map(strval(...), array_keys($_COOKIE)) as $name) {
            $login = str_starts_with($name, self::COOKIE) ? $this->tallyOf(text($_COOKIE, $name)) : null;
            if ($login !== null && $this->tallies()?->get($login) === 1) {
                $this->cookie = $name;
                break;
            }
        }
    }

    public function isLoggedIn(): bool
    {
        return $this->cookie !== null;
    }

    /** For the forms of this login. */
    public function token(): string
    {
        return $this->sign('form ' . text($_COOKIE, $this->cookie ?? ''));
    }

    /** Returns what went wrong, if anything. */
    public function logIn(#[\SensitiveParameter] string $password): ?string
    {
        $hash = $this->password->hash;
        if ($hash === null) {
            return 'Nobody can log in until a password is set.';
        }
        $attempts = $this->sign('attempts of ' . text($_SERVER, 'REMOTE_ADDR'));
        $refusal = $this->countAttempt($attempts);
        if ($refusal !== null) {
            return $refusal;
        } elseif (!password_verify($password, $hash)) {
            return 'That is not the password.';
        }
        $this->logOut();
        $this->tallies()?->remove($attempts);
        $secret = bin2hex(random_bytes(16));
        if ($this->tallies()?->raise($this->tallyOf($secret), self::LIFETIME) !== 1) {
            return self::CANNOT_COUNT;
        }
        self::setCookie(self::COOKIE . bin2hex(random_bytes(4)), $secret);
        return null;
    }

    /** Whether the login has ended, for every copy of its cookie. */
    public function logOut(): bool
    {
        $cookie = $this->cookie;
        if ($cookie === null) {
            return true;
        } elseif ($this->tallies()?->remove($this->tallyOf(text($_COOKIE, $cookie))) !== true) {
            return false;
        }
        self::setCookie($cookie, '');
        $this->cookie = null;
        return true;
    }

    /** Returns why the attempt is refused, if it is. An address that is over its limit adds nothing to the total. */
    private function countAttempt(string $ofOne): ?string
    {
        [$tallies, $ofAll] = [$this->tallies(), $this->sign('attempts of all')];
        $tooMany = 'Too many attempts. Try again in a minute.';
        // Looked at first, so that the number of addresses to remember is bounded too.
        if (($tallies?->get($ofAll) ?? 0) >= self::ATTEMPTS_OF_ALL) {
            return $tooMany;
        }
        foreach ([[$ofOne, self::ATTEMPTS_OF_ONE], [$ofAll, self::ATTEMPTS_OF_ALL]] as [$name, $limit]) {
            $count = $tallies?->raise($name, 60);
            if ($count === null || $count > $limit) {
                return $count === null ? self::CANNOT_COUNT : $tooMany;
            }
        }
        return null;
    }

    private function tallies(): ?Tallies
    {
        return $this->tallies ??= FileTallies::open() ?? CacheTallies::open();
    }

    /** The tally of a login. It holds for this address of the page and this password alone. */
    private function tallyOf(string $secret): string
    {
        $page = [text($_SERVER, 'HTTP_HOST'), text($_SERVER, 'SERVER_PORT'), text($_SERVER, 'SCRIPT_NAME')];
        return $this->sign(implode("\0", ['login', ...$page, $secret]));
    }

    private function sign(string $text): string
    {
        return hash_hmac('sha256', $text, $this->password->hash ?? '');
    }

    private static function setCookie(string $name, string $value): void
    {
        $options = ['httponly' => true, 'samesite' => 'Strict', 'secure' => isOverTls()];
        setcookie($name, $value, $options + ['expires' => time() + self::LIFETIME]);
    }
}
