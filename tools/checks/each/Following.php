<?php

declare(strict_types=1);

namespace Hearth\Checks;

/** Where keys are followed, their follower is running and hears from Redis in good time. */
final class Following implements Check
{
    public function run(Facts $facts): iterable
    {
        $lag = intdiv($facts->follower('lag_microseconds'), 1000);
        if ($facts->followerState() === 'stopped') {
            $fix = 'Start hearth follow, or run `hearth follow --forget` if Redis is no longer used';
            yield new Finding('follower-stopped', 'The follower is not running, so its keys are not cached.', $fix);
        } elseif ($facts->followerState() === 'disconnected') {
            $problem = 'The follower has no word from Redis, so its keys are not cached.';
            yield new Finding('follower-disconnected', $problem, 'Remove the cause that its log gives');
        } elseif ($lag >= 500) {
            $fix = 'Look for a slow link, a busy Redis or a busy machine, or follow narrower prefixes';
            yield new Finding('follower-lag', "The follower is $lag ms behind Redis.", $fix);
        }
    }
}
