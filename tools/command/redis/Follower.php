<?php

declare(strict_types=1);

namespace Hearth\Command;

/**
 * Passes on to the segment what Redis announces, for as long as it runs.
 *
 * Redis sends in order, so the answer to a question proves that every write before the question has been announced.
 * The extension serves followed keys for three seconds from each such question, whatever becomes of this process.
 */
final class Follower
{
    /** In seconds: between two questions, and for the answer to one. */
    private const PULSE = 0.5;
    private const PATIENCE = 2.0;
    private const PAUSE_MICROSECONDS = 250_000;

    private bool $hasFollowed = false;
    private string $lastNews = '';
    private readonly string $segment;
    private readonly int|false $inode;

    public function __construct(
        private readonly Address $address,
        private readonly Prefixes $prefixes,
        private readonly bool $mayBeReplica,
    ) {
        $this->segment = (string) ini_get('hearth.segment');
        $this->inode = fileinode($this->segment);
    }

    /** A refusal ends it only at the start, when somebody is looking. */
    public function run(): never
    {
        hearth_follower('start', $this->prefixes->local());
        while (true) {
            try {
                $this->follow($this->connect());
            } catch (Outage $outage) {
                if ($outage->isRefusal && !$this->hasFollowed) {
                    throw $outage->at($this->address);
                }
                $this->tell($outage->at($this->address)->getMessage() . '. No followed key is served until it is back');
            }
            usleep(self::PAUSE_MICROSECONDS);
        }
    }

    private function connect(): Link
    {
        $this->beforeAsking();
        $link = Link::open($this->address);
        $link->call('HELLO', '3', 'SETNAME', 'hearth-follow', ...$this->address->login)
            ->requireOneServer($this->mayBeReplica);
        $tracking = ['CLIENT', 'TRACKING', 'ON', 'BCAST'];
        foreach ($this->prefixes->inRedis() as $prefix) {
            // A server may keep silent about keys that its user cannot read.
            $link->call('EXISTS', $prefix);
            array_push($tracking, 'PREFIX', $prefix);
        }
        $link->call(...$tracking);
        $link->call('SUBSCRIBE', Fleet::CHANNEL);
        return $link;
    }

    private function follow(Link $link): never
    {
        try {
            hearth_follower('reset');
            while (true) {
                $this->beforeAsking();
                // Unlike PING, it tells of a failover.
                $link->send('HELLO', '3');
                $answer = $this->listen($link, self::PATIENCE) ?? throw new Outage('it has gone silent');
                $answer->requireOneServer($this->mayBeReplica);
                hearth_follower('answered');
                $this->hasFollowed = true;
                $this->tell("following Redis at {$this->address->socket}");
                $this->listen($link, self::PULSE);
            }
        } finally {
            hearth_follower('lost');
        }
    }

    /** Acts on pushes until HELLO is answered, or the time is up. */
    private function listen(Link $link, float $seconds): ?Reply
    {
        $deadline = Link::now() + $seconds;
        while (($reply = $link->receive($deadline)) !== null) {
            if (!$reply->isPush && is_array($reply->value)) {
                return $reply;
            } elseif ($reply->text(0) === 'invalidate') {
                $keys = $reply->texts(1);
                // A flush names no keys.
                hearth_follower($keys === null ? 'reset' : 'changed', $this->prefixes->localKeys($keys ?? []));
            } elseif ($reply->text(0) === 'message') {
                Fleet::obey($link, (string) $reply->text(2));
            }
        }
        return null;
    }

    private function beforeAsking(): void
    {
        clearstatcache();
        if (@fileinode($this->segment) !== $this->inode) {
            throw new Failure("$this->segment has been removed or replaced. Start again", Failure::UNREACHABLE);
        }
        hearth_follower('asked');
    }

    /** Only what is new, so that an outage is one line. */
    private function tell(string $news): void
    {
        if ($news !== $this->lastNews) {
            Console::warn($this->lastNews = $news);
        }
    }
}
