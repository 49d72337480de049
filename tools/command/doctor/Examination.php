<?php

declare(strict_types=1);

namespace Hearth\Command;

use Hearth\Checks\Facts;
use Hearth\Checks\Finding;

/**
 * What the doctor has found out about one PHP.
 *
 * @phpstan-type Problem array{
 *     id: string, problem: string, detail: string, fix: string, setting: string,
 *     file: string|null, line: int|null, text: string|null
 * }
 * @phpstan-type Outcome array{
 *     kind: string, title: string, pools: list<string>, php_ini: string|null, changed_since_start: bool,
 *     values: string, scripts: string, follower: string|null, problems: list<Problem>
 * }
 */
final class Examination
{
    /**
     * @param Facts|null $facts none if it does not start
     * @param list<Finding> $findings besides those of the checks
     */
    public function __construct(
        private readonly string $kind,
        private readonly string $title,
        private readonly ?Facts $facts,
        private readonly Whereabouts $whereabouts,
        private readonly array $findings = [],
        private readonly ?int $started = null,
    ) {
    }

    /** @param list<Installation> $installations where the pool's own lines may be found */
    public static function ofRunning(Pool $pool, array $installations): self
    {
        [$answer, $lines] = [$pool->askWhenSettled(), null];
        foreach ($installations as $installation) {
            $lines ??= $installation->fpm?->poolAt($pool->address);
        }
        $whereabouts = new Whereabouts($answer->iniFiles, $lines ?? []);
        $title = "PHP-FPM $answer->version at $pool->address";
        return new self('running', $title, $answer->facts, $whereabouts, started: $answer->started);
    }

    /**
     * @param list<string> $ignored ids
     * @return Outcome
     */
    public function outcome(array $ignored): array
    {
        [$problems, $findings] = [[], $this->findings];
        if ($this->facts !== null) {
            array_push($findings, ...Finding::all($this->facts), ...$this->whereabouts->misspeltInPool($this->facts));
        }
        foreach ($findings as $finding) {
            $home = $this->whereabouts->homeFor($finding);
            if (!in_array($finding->id, $ignored, true)) {
                $problems[] = [
                    'id' => $finding->id, 'problem' => $finding->problem, 'detail' => $finding->detail,
                    'fix' => $home === null ? $finding->fix : "$finding->fix in $home", 'setting' => $finding->setting,
                    ...$this->whereabouts->of($finding, $this->facts->warnings ?? []),
                ];
            }
        }
        $pool = $this->whereabouts->poolName();
        return [
            'kind' => $this->kind, 'title' => $this->title, 'pools' => $pool === null ? [] : [$pool],
            'php_ini' => $this->whereabouts->iniFiles[0] ?? null,
            'changed_since_start' => $this->started !== null && $this->whereabouts->hasChangedSince($this->started),
            'values' => $this->keeperOfValues(), 'scripts' => $this->keeperOfScripts(),
            'follower' => $this->facts?->followerSummary(), 'problems' => $problems,
        ];
    }

    private function keeperOfValues(): string
    {
        $facts = $this->facts;
        return match (true) {
            $facts === null => 'unknown',
            $facts->has('hearth') => $facts->status === [] ? 'unknown' : ($facts->user('enabled') ? 'Hearth' : 'none'),
            $facts->isOn('apc.enabled') && (!$facts->isCommand || $facts->isOn('apc.enable_cli')) => 'APCu',
            default => 'none',
        };
    }

    private function keeperOfScripts(): string
    {
        $facts = $this->facts;
        return match (true) {
            $facts === null, $facts->has('hearth') && $facts->status === [] => 'unknown',
            $facts->opcacheIsOn() => 'OPcache',
            default => $facts->scripts('enabled') ? 'Hearth' : 'none',
        };
    }
}
