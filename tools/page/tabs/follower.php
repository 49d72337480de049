<?php

/** The overview's card for `hearth follow`. */

declare(strict_types=1);

namespace Hearth\Status;

use Hearth\Checks\Facts;

/** Nothing, unless keys are followed. The health checks say what to do. */
function followerCard(Facts $facts): Html
{
    $summary = $facts->followerSummary();
    return $summary === null ? Html::of('') : card('Following Redis', [
        Html::tag('p', [], ucfirst($summary) . '.'),
        facts('details', [
            'Followers' => $facts->follower('followers'), 'Prefixes' => $facts->follower('prefixes'),
            'Changes announced' => $facts->follower('changes'), 'Copies dropped' => $facts->follower('dropped'),
            'Connections and flushes' => $facts->follower('resets'),
            'Stores refused as stale' => $facts->follower('refused_stores'),
        ]),
    ]);
}
