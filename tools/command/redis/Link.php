<?php

declare(strict_types=1);

namespace Hearth\Command;

/**
 * One RESP3 connection to Redis. Neither phpredis nor the Predis of Debian can wait for a push and an answer at once,
 * with a deadline, which is how a silent link is told from a quiet one.
 */
final class Link
{
    /** The seconds that connecting may take, and then each answer or the rest of a message. */
    private const PATIENCE = 1.0;

    private string $buffer = '';
    private int $position = 0;

    /** @param resource $stream */
    private function __construct(private readonly mixed $stream)
    {
    }

    /** @throws Outage */
    public static function open(Address $address): self
    {
        $context = stream_context_create(['socket' => ['tcp_nodelay' => true], 'ssl' => $address->tls]);
        [$code, $cause, $warnings] = [0, '', ''];
        // Only its warnings say why a handshake has failed.
        set_error_handler(static function (int $level, string $message) use (&$warnings): bool {
            $warnings .= (string) preg_replace('/^\S+\(\):|\s+/', ' ', $message) . '.';
            return true;
        });
        try {
            $stream = stream_socket_client($address->socket, $code, $cause, self::PATIENCE, context: $context);
        } finally {
            restore_error_handler();
        }
        if ($stream === false) {
            $isRefusal = preg_match('/certificate|private key/i', $warnings) === 1;
            throw new Outage($cause ?: trim($warnings, ' .'), $isRefusal);
        }
        stream_set_chunk_size($stream, 1 << 16);
        return new self($stream);
    }

    public static function now(): float
    {
        return (float) hrtime(true) / 1e9;
    }

    public function send(string ...$words): void
    {
        $encode = static fn (string $word): string => '$' . strlen($word) . "\r\n$word\r\n";
        $text = '*' . count($words) . "\r\n" . implode('', array_map($encode, $words));
        $this->allow(self::PATIENCE);
        if (@fwrite($this->stream, $text) !== strlen($text)) {
            throw new Outage('the connection has ended');
        }
    }

    /** Sends a command and waits for its answer. Pushes that come before that are passed over. */
    public function call(string ...$words): Reply
    {
        $this->send(...$words);
        $deadline = self::now() + self::PATIENCE;
        do {
            $reply = $this->receive($deadline) ?? throw new Outage('it does not answer');
        } while ($reply->isPush && $reply->text(0) !== 'subscribe');
        return $reply;
    }

    /** Null once the deadline has passed, even if there is more to read. */
    public function receive(float $deadline): ?Reply
    {
        $left = $deadline - self::now();
        if ($left <= 0 || ($this->position === strlen($this->buffer) && !$this->read($left))) {
            return null;
        }
        return new Reply($this->buffer[$this->position] === '>', $this->value());
    }

    /** @return list<mixed>|string|null a map as its keys and values in turn, and any scalar as its text */
    private function value(): array|string|null
    {
        $line = $this->line();
        [$kind, $rest] = [substr($line, 0, 1), substr($line, 1)];
        $count = max(0, (int) $rest);
        return match ($kind) {
            '$', '=' => $this->take($count),
            '*', '>', '~' => $this->values($count),
            '%' => $this->values(2 * $count),
            '+', ':', ',', '#', '(' => $rest,
            '_' => null,
            '-' => throw Outage::answered($rest),
            default => throw new Outage("it does not speak Redis's protocol", true),
        };
    }

    /** @return list<mixed> */
    private function values(int $count): array
    {
        $values = [];
        while (count($values) < $count) {
            $values[] = $this->value();
        }
        return $values;
    }

    private function line(): string
    {
        while (strpos($this->buffer, "\n", $this->position) === false) {
            $this->readOn();
        }
        return $this->take(strcspn($this->buffer, "\r\n", $this->position));
    }

    /** That many bytes, and the line end behind them. */
    private function take(int $length): string
    {
        while (strlen($this->buffer) - $this->position - 2 < $length) {
            $this->readOn();
        }
        $this->position += $length + 2;
        return substr($this->buffer, $this->position - $length - 2, $length);
    }

    private function readOn(): void
    {
        if (!$this->read(self::PATIENCE)) {
            throw new Outage('it broke off in the middle of a message');
        }
    }

    private function read(float $seconds): bool
    {
        $this->allow($seconds);
        $bytes = (string) @fread($this->stream, 1 << 16);
        if ($bytes === '' && !stream_get_meta_data($this->stream)['timed_out']) {
            throw new Outage('the connection has ended');
        }
        [$this->buffer, $this->position] = [substr($this->buffer, $this->position) . $bytes, 0];
        return $bytes !== '';
    }

    /** PHP waits in whole milliseconds, and over TLS takes 0 for no limit. */
    private function allow(float $seconds): void
    {
        stream_set_timeout($this->stream, 0, 1000 * (int) ceil($seconds * 1000));
    }
}
