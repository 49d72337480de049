<?php

/** The health checks and both caches' totals, which anybody may see. */

declare(strict_types=1);

namespace Hearth\Status;

use Hearth\Checks\Facts;
use Hearth\Checks\Finding;

function userCard(Facts $facts): Html
{
    if ($facts->user('enabled') === 0) {
        return card('User cache', note('Disabled.'));
    } elseif ($facts->user('total_bytes') === 0) {
        return card('User cache', forbidden('apcu_cache_info'));
    }
    $map = function_exists('hearth_memory_map') ? hearth_memory_map(240) : null;
    return card('User cache', [
        headline($facts->user(...), 'entries'),
        bar([
            'Values' => $facts->user('used_bytes') - $facts->user('lendable_array_bytes'),
            'Arrays read without a copy' => $facts->user('lendable_array_bytes'),
            'Index' => $facts->user('index_bytes'), 'Deleted, in use' => $facts->user('retired_bytes'),
        ], $facts->user('total_bytes')),
        chart('user_cache'),
        facts('details', [
            'Cache-full count' => $facts->user('found_full'), 'Refused stores' => $facts->user('refused_stores'),
            'Evicted as cold' => $facts->user('evicted_cold'), 'Evicted as idle' => $facts->user('evicted_idle'),
            'Expired' => $facts->user('expired'), 'Workers' => $facts->user('workers'),
            ...($map === null ? [] : [
                'Free blocks' => $map['free_blocks'], 'Largest free block' => bytes($map['largest_free_block']),
            ]),
        ]),
        $map === null ? '' : memoryMap($map['used']),
    ]);
}

function scriptCard(Facts $facts): Html
{
    if ($facts->scripts('enabled') === 0 && !$facts->opcacheIsOn()) {
        return card('Script cache', note('Disabled.'));
    } elseif ($facts->scripts('total_bytes') === 0) {
        return card('Script cache', note('opcache.restrict_api or disable_functions keeps this page from it.'));
    }
    return card($facts->leavesScriptsToOpcache() ? 'Script cache (OPcache)' : 'Script cache', [
        headline($facts->scripts(...), 'scripts'),
        bar(
            ['Code and strings' => $facts->scripts('used_bytes'), 'Outdated' => $facts->scripts('wasted_bytes')],
            $facts->scripts('total_bytes'),
        ),
        chart('script_cache'),
        facts('details', [
            'Cache-full count' => $facts->scripts('renewals_for_memory') + $facts->scripts('renewals_for_keys'),
            'Resets' => $facts->scripts('resets'), 'Keys' => $facts->scripts('keys'),
            'Key limit' => $facts->scripts('max_keys'),
            ...($facts->leavesScriptsToOpcache() ? [] : [
                'Shared strings' => $facts->scripts('strings'), 'Their size' => bytes($facts->scripts('string_bytes')),
                'Sets of code in memory' => $facts->scripts('generations'),
                'Excluded includes' => $facts->scripts('excluded'),
            ]),
        ]),
    ]);
}

/** Nothing, unless opcache.preload is set. The health checks say why a run has failed. */
function preloadCard(Facts $facts, bool $isLoggedIn): Html
{
    /** @var array{state: string, release?: ?string, loaded_at?: int, ...<string, int>} $preload */
    $preload = $facts->status['preload'] ?? ['state' => 'off'];
    [$release, $time] = [$preload['release'] ?? null, $preload['loaded_at'] ?? null];
    $figure = static fn (string $name): int => (int) ($preload[$name] ?? 0);
    return $preload['state'] === 'off' ? Html::of('') : card('Preloading', [
        Html::tag('p', [], match ($preload['state']) {
            'ready' => 'Ready.',
            'loading' => 'The script is running for the first time, so nothing is preloaded yet.',
            'reloading' => 'The script is running again. The earlier release serves meanwhile.',
            default => $release === null ? 'Failed.' : 'Failed. The earlier release is still serving.',
        }),
        $time === null ? '' : facts('details', [
            'Classes' => $figure('classes'), 'Functions' => $figure('functions'), 'Scripts' => $figure('scripts'),
            'Size' => bytes($figure('bytes')), 'Age' => $time === 0 ? '–' : duration(time() - $time),
            'Runs' => $figure('runs'), 'Failed runs' => $figure('failures'),
        ]),
        $isLoggedIn && $release !== null ? note('From ' . printable($release)) : '',
    ]);
}

/** A warning's own words may hold paths, so they need a login. */
function failedCheck(Finding $finding, bool $isLoggedIn): Html
{
    $fix = $finding->setting === '' ? $finding->fix : ['Set ', Html::tag('code', [], $finding->setting)];
    return Html::tag('li', [], "$finding->problem ", $fix, '. ', match (true) {
        $finding->detail === '' => '',
        $isLoggedIn => Html::tag('samp', [], printable($finding->detail)),
        default => Html::tag('a', ['href' => '?tab=login'], 'Log in to read the warning.'),
    });
}

function overview(bool $isLoggedIn): Html
{
    $facts = Facts::gather();
    $failed = array_map(static fn (Finding $each): Html => failedCheck($each, $isLoggedIn), Finding::all($facts));
    return Html::of([
        $failed === []
            ? Html::tag('p', ['class' => 'health good'], 'All health checks pass.')
            : Html::tag('ul', ['class' => 'health warn'], $failed),
        Html::tag('div', ['class' => 'pair'], userCard($facts), scriptCard($facts)),
        preloadCard($facts, $isLoggedIn),
        followerCard($facts),
    ]);
}
