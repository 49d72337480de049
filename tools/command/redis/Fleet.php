<?php

declare(strict_types=1);

namespace Hearth\Command;

/**
 * Both ends of `hearth invalidate --all --redis`.
 *
 * The order is `reset ID` on one channel. Each follower answers on the channel of that ID, with its host's name, and
 * after a line break with what went wrong.
 */
final class Fleet
{
    public const CHANNEL = 'hearth:fleet';
    /** Seconds. */
    private const PATIENCE = 5.0;

    public static function reset(Address $address): Result
    {
        try {
            [$reached, $answers] = self::order(Link::open($address), $address);
        } catch (Outage $outage) {
            throw $outage->at($address);
        }
        sort($answers);
        [$machines, $text, $done] = [[], '', 0];
        foreach ($answers as $answer) {
            $lines = explode("\n", $answer, 2);
            [$host, $problem] = [$lines[0], $lines[1] ?? null];
            $machines[] = ['host' => $host, 'problem' => $problem];
            $text .= Console::harmless("$host: " . ($problem ?? 'reset')) . "\n";
            $done += (int) ($problem === null);
        }
        $text .= $reached === 0 ? "no follower is connected\n" : count($answers) . " of $reached answered\n";
        $data = ['reset' => $reached > 0 && $done === $reached, 'reached' => $reached, 'answered' => count($answers)];
        return new Result([...$data, 'machines' => $machines], $text, $data['reset'] ? 0 : Failure::FAILED);
    }

    /** An order that this release does not know gets no answer. */
    public static function obey(Link $link, string $order): void
    {
        $match = [];
        if (preg_match('/^reset ([\da-f]{16})$/D', $order, $match) !== 1) {
            return;
        }
        $answer = (string) gethostname();
        try {
            Invalidate::throughSegment(null);
        } catch (Failure $failure) {
            $answer .= $failure->status === Failure::FAILED ? "\n{$failure->getMessage()}" : throw $failure;
        }
        $link->send('PUBLISH', self::CHANNEL . ":$match[1]", $answer);
    }

    /** @return array{int, list<string>} how many followers Redis has told, and their answers */
    private static function order(Link $link, Address $address): array
    {
        $link->call('HELLO', '3', ...$address->login)->requireOneServer(false);
        $id = bin2hex(random_bytes(8));
        $link->call('SUBSCRIBE', self::CHANNEL . ":$id");
        $reached = (int) $link->call('PUBLISH', self::CHANNEL, "reset $id")->value;
        [$answers, $deadline] = [[], Link::now() + self::PATIENCE];
        while (count($answers) < $reached && ($reply = $link->receive($deadline)) !== null) {
            $answers[] = (string) $reply->text(2);
        }
        return [$reached, $answers];
    }
}
