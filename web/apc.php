<?php

/**
 * Hearth's status page. Copy this one file into a docroot.
 *
 * Anybody who can reach it sees totals: as a page, as ?format=json and as ?format=prometheus. Keys, values, paths,
 * settings and every change need a password, and there is none until you set one:
 *
 *     hearth password FOLDER
 *
 * That writes apc.conf.php into the folder of this file. The environment variable HEARTH_STATUS_PASSWORD_HASH can
 * hold the hash instead.
 */

// `make bundle` builds this file from tools/checks and tools/page. Make changes there.

declare(strict_types=1);

namespace Hearth\Checks;

/** One health check. The status page and `hearth doctor` run every class that implements this. */
interface Check
{
    /** @return iterable<Finding> nothing if all is well */
    public function run(Facts $facts): iterable;
}

namespace Hearth\Checks;

use Closure;
use ReflectionExtension;

/**
 * What the checks know of one PHP. It is plain data, so `hearth doctor` can have another process gather it.
 *
 * Gathering must work without Hearth, and with whatever disable_functions and opcache.restrict_api leave.
 *
 * @phpstan-type Figures array<string, int|bool|string|null>
 * @phpstan-type Status array{
 *     version?: string, user_cache?: Figures, script_cache?: Figures, preload?: Figures, follower?: Figures, ...
 * }
 */
final class Facts
{
    /**
     * @param list<string> $extensions those of hearth, apcu and Zend OPcache that PHP has loaded
     * @param array<string, string> $settings what is in force for hearth.*, apc.* and opcache.*
     * @param Status $status hearth_status(), or nothing. With OPcache's figures if it has the scripts
     * @param list<string>|null $warnings hearth_warnings() if there is that function. They may hold paths
     */
    public function __construct(
        public readonly bool $isCommand,
        public readonly array $extensions,
        public readonly array $settings,
        public readonly array $status,
        public readonly ?array $warnings,
    ) {
    }

    /** Of this process, or as if it were a server. */
    public static function gather(bool $isCommand = false): self
    {
        $settings = [];
        $extensions = array_values(array_filter(['hearth', 'apcu', 'Zend OPcache'], extension_loaded(...)));
        foreach ($extensions as $extension) {
            $settings += array_map(strval(...), (new ReflectionExtension($extension))->getINIEntries());
        }
        return new self(
            $isCommand,
            $extensions,
            $settings,
            function_exists('hearth_status') ? self::status() : [],
            function_exists('hearth_warnings') ? hearth_warnings() : null,
        );
    }

    /** @param Closure(string): string $change */
    public function withWarnings(Closure $change): self
    {
        $warnings = $this->warnings === null ? null : array_map($change, $this->warnings);
        return new self($this->isCommand, $this->extensions, $this->settings, $this->status, $warnings);
    }

    public function has(string $extension): bool
    {
        return in_array($extension, $this->extensions, true);
    }

    public function isOn(string $setting): bool
    {
        return in_array(strtolower($this->settings[$setting] ?? ''), ['1', 'on', 'yes', 'true'], true);
    }

    /** A figure of the user cache. 0 if it is off or hidden. */
    public function user(string $figure): int
    {
        return (int) ($this->status['user_cache'][$figure] ?? 0);
    }

    /** The same, of the script cache. */
    public function scripts(string $figure): int
    {
        return (int) ($this->status['script_cache'][$figure] ?? 0);
    }

    /** Whether a preload script is running, so that its outcome is not known yet. */
    public function isPreloading(): bool
    {
        return in_array($this->status['preload']['state'] ?? '', ['loading', 'reloading'], true);
    }

    /** The same, of the segment's followers. */
    public function follower(string $figure): int
    {
        return (int) ($this->status['follower'][$figure] ?? 0);
    }

    public function followerState(): string
    {
        return (string) ($this->status['follower']['state'] ?? 'none');
    }

    /** Their state and lag, in words. Null if no key is followed. */
    public function followerSummary(): ?string
    {
        $silence = intdiv($this->follower('silence_milliseconds'), 1000);
        return match ($state = $this->followerState()) {
            'none' => null,
            'following' => sprintf('following, with a lag of %.2f ms', $this->follower('lag_microseconds') / 1000),
            default => $silence === 0 ? $state : "$state, and last heard from Redis $silence s ago",
        };
    }

    public function leavesScriptsToOpcache(): bool
    {
        return ($this->status['script_cache']['state'] ?? '') === 'left to OPcache';
    }

    /** Whether the stock OPcache caches scripts, even if its figures are hidden. */
    public function opcacheIsOn(): bool
    {
        $isStock = $this->has('Zend OPcache') && (!$this->has('hearth') || $this->leavesScriptsToOpcache());
        $isSwitchedOn = $this->isOn('opcache.enable') && (!$this->isCommand || $this->isOn('opcache.enable_cli'));
        return $isStock && ($isSwitchedOn || $this->scripts('enabled') !== 0);
    }

    /** @return Status */
    private static function status(): array
    {
        $status = hearth_status();
        if ($status['script_cache']['state'] !== 'left to OPcache' || !function_exists('opcache_get_status')) {
            return $status;
        }
        /** @var array<string, array<string, int>>|false $stock */
        $stock = @opcache_get_status(false);
        if ($stock === false || !isset($stock['memory_usage'])) {
            return $status;
        }
        [$memory, $counts] = [$stock['memory_usage'], $stock['opcache_statistics']];
        $status['script_cache'] = [
            'enabled' => true, 'full' => (int) $stock['cache_full'], 'hits' => $counts['hits'],
            'misses' => $counts['misses'], 'scripts' => $counts['num_cached_scripts'],
            'keys' => $counts['num_cached_keys'], 'max_keys' => $counts['max_cached_keys'],
            'resets' => $counts['manual_restarts'], 'renewals_for_memory' => $counts['oom_restarts'],
            'renewals_for_keys' => $counts['hash_restarts'], 'used_bytes' => $memory['used_memory'],
            'free_bytes' => $memory['free_memory'], 'wasted_bytes' => $memory['wasted_memory'],
            'total_bytes' => $memory['used_memory'] + $memory['free_memory'] + $memory['wasted_memory'],
        ] + $status['script_cache'];
        return $status;
    }
}

namespace Hearth\Checks;

/** A failed check. Only its detail may hold a path or a user's text, so the rest can be shown to anybody. */
final class Finding
{
    /**
     * @param string $id the kind of problem. Scripts rely on it, so it never changes
     * @param string $problem a sentence that says what is wrong
     * @param string $fix a sentence that says what to do
     * @param list<string> $culprits the ini lines to look at, likeliest first: a setting's name, or `extension=NAME`
     * @param string $setting the line of php.ini that cures it, if there is one
     * @param string $detail the extension's own words
     */
    public function __construct(
        public readonly string $id,
        public readonly string $problem,
        public readonly string $fix,
        public readonly array $culprits = [],
        public readonly string $setting = '',
        public readonly string $detail = '',
    ) {
    }

    /** A problem that is cured by giving one setting a value. */
    public static function curedBy(string $name, string|int $value, string $id, string $problem): self
    {
        return new self($id, $problem, "Set $name=$value", [$name], "$name=$value");
    }

    /** @return list<self> what every check finds */
    public static function all(Facts $facts): array
    {
        $findings = [];
        foreach (get_declared_classes() as $class) {
            if (is_subclass_of($class, Check::class)) {
                // @mago-expect analysis:unsafe-instantiation
                array_push($findings, ...(new $class())->run($facts));
            }
        }
        return $findings;
    }
}

namespace Hearth\Checks;

/** Twice a number of bytes, in whole megabytes. */
function doubled(int $bytes): int
{
    return 2 * (int) ceil($bytes / 2 ** 20);
}

namespace Hearth\Checks;

/** Hearth is loaded, and no other cache does its work. */
final class Extensions implements Check
{
    public function run(Facts $facts): iterable
    {
        if (!$facts->has('hearth')) {
            yield $facts->has('apcu')
                ? new Finding(
                    'apcu-loaded',
                    'APCu is loaded, and Hearth is not.',
                    'Run `phpdismod apcu; phpenmod hearth`, or replace extension=apcu by extension=hearth',
                    ['extension=apcu'],
                )
                : new Finding(
                    'not-loaded',
                    'Hearth is not loaded.',
                    'Run `phpenmod hearth`, or add extension=hearth',
                    ['extension=hearth'],
                    'extension=hearth',
                );
        } elseif ($facts->status === [] || $facts->warnings === null) {
            yield new Finding(
                'status-disabled',
                'The checks cannot do without hearth_status() and hearth_warnings().',
                'Take them out of disable_functions, or restart PHP if Hearth has just been upgraded',
                ['disable_functions'],
            );
        } elseif ($facts->opcacheIsOn() && !self::isOpcacheChosen($facts)) {
            yield new Finding(
                'opcache-has-scripts',
                'The stock OPcache is caching the scripts.',
                'Set hearth.script_cache=on',
                ['hearth.script_cache', 'extension=opcache'],
                'hearth.script_cache=on',
            );
        }
    }

    /** With hearth.script_cache=off it is a choice, and the way to have a JIT. */
    private static function isOpcacheChosen(Facts $facts): bool
    {
        return in_array(strtolower($facts->settings['hearth.script_cache'] ?? 'auto'), ['off', '0', ''], true);
    }
}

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

namespace Hearth\Checks;

/** The preload script ran to its end, the last time that it was run. */
final class Preloading implements Check
{
    public function run(Facts $facts): iterable
    {
        $preload = $facts->status['preload'] ?? [];
        if (($preload['state'] ?? '') === 'failed') {
            yield new Finding(
                'preload',
                isset($preload['release'])
                    ? 'Preloading has failed, so the code of the release before is still being served.'
                    : 'Preloading has failed.',
                'Correct the script, and then run `hearth invalidate --all` or restart PHP',
                ['opcache.preload'],
                detail: (string) ($preload['error'] ?? ''),
            );
        }
    }
}

namespace Hearth\Checks;

/** The script cache has room for its code, names and strings. */
final class ScriptCacheRoom implements Check
{
    public function run(Facts $facts): iterable
    {
        if ($facts->scripts('keys') > 0.9 * $facts->scripts('max_keys')) {
            $files = min(2 * $facts->scripts('max_keys'), 1_000_000);
            $problem = 'The script cache is running out of keys.';
            yield Finding::curedBy('opcache.max_accelerated_files', $files, 'few-script-keys', $problem);
        } elseif ($facts->scripts('full') !== 0 || self::passesOverScripts($facts)) {
            $size = doubled($facts->scripts('total_bytes'));
            $problem = 'The scripts in use do not fit, so some run uncached.';
            yield Finding::curedBy('opcache.memory_consumption', $size, 'script-cache-small', $problem);
        }
        $strings = $facts->scripts('max_string_bytes');
        if ($strings > 0 && $facts->scripts('string_bytes') > 0.95 * $strings) {
            $problem = 'Scripts have run out of room to share strings.';
            yield Finding::curedBy('opcache.interned_strings_buffer', doubled($strings), 'few-strings', $problem);
        }
    }

    /** Large scripts that do not fit leave room for small ones, so the cache never counts as full. */
    private static function passesOverScripts(Facts $facts): bool
    {
        return $facts->scripts('free_bytes') < $facts->scripts('total_bytes') / 4
            && $facts->scripts('misses') > 2 * $facts->scripts('scripts') + $facts->scripts('hits') / 10;
    }
}

namespace Hearth\Checks;

/** A server has both caches on, and no debugging aid. A command does well without either cache. */
final class Switches implements Check
{
    public function run(Facts $facts): iterable
    {
        if ($facts->status === [] || $facts->isCommand) {
            return;
        }
        if ($facts->user('enabled') === 0) {
            yield Finding::curedBy('apc.enabled', 1, 'user-cache-off', 'The user cache is off.');
        }
        if ($facts->scripts('enabled') === 0 && !$facts->opcacheIsOn()) {
            [$name, $value] = $facts->has('Zend OPcache') ? ['opcache.enable', 1] : ['hearth.script_cache', 'on'];
            yield Finding::curedBy($name, $value, 'script-cache-off', 'Scripts are compiled at every request.');
        }
        if ($facts->isOn('opcache.protect_memory')) {
            $problem = 'A debugging aid is slowing down every compile.';
            yield Finding::curedBy('opcache.protect_memory', 0, 'debugging-aid', $problem);
        }
    }
}

namespace Hearth\Checks;

/** The user cache has room for its values and its workers. */
final class UserCacheRoom implements Check
{
    public function run(Facts $facts): iterable
    {
        $problems = array_filter([
            'Entries are being evicted while more than one fetch in ten misses.' => $facts->user('evicted_cold') > 1000
                && $facts->user('misses') > 0.1 * ($facts->user('hits') + $facts->user('misses')),
            'Values have been refused for want of room.' => $facts->user('refused_stores') > 0,
            'Keys that cannot be evicted fill half the cache.'
                => $facts->user('kept_bytes') > $facts->user('total_bytes') / 2,
        ]);
        if ($problems !== []) {
            $size = intdiv($facts->user('total_bytes'), max(1, (int) ($facts->settings['apc.shm_segments'] ?? 1)));
            $problem = implode(' ', array_keys($problems));
            yield Finding::curedBy('apc.shm_size', doubled($size) . 'M', 'user-cache-small', $problem);
        }
        $slots = (int) ($facts->settings['hearth.max_workers'] ?? 0);
        if ($slots > 0 && $facts->user('workers') > 0.9 * $slots) {
            yield Finding::curedBy('hearth.max_workers', 2 * $slots, 'few-workers', 'Worker slots are running out.');
        }
        if ($facts->user('overdue_entries') > 0) {
            $problem = 'A request has held deleted values for longer than apc.gc_ttl.';
            yield Finding::curedBy('request_terminate_timeout', 300, 'stuck-request', $problem);
        }
    }
}

namespace Hearth\Checks;

/** The extension has had nothing to say about the settings. It alone knows which of them take effect. */
final class Warnings implements Check
{
    /** The warnings that deserve a name and a headline, by a pattern for their text: the id, problem and fix. */
    private const KINDS = [
        '/^APCu is enabled too/' => [
            'apcu-loaded', 'APCu is still enabled.', 'Run `phpdismod apcu`, or remove extension=apcu',
        ],
        '/^it is enabled twice/' => ['loaded-twice', 'Hearth is enabled twice.', 'Remove one extension=hearth'],
        '/^hearth\.segment ".*" cannot be used/' => [
            'segment-refused', 'The named segment was refused, so this cache is private.',
            'Remove the cause that the warning gives, or name another file in hearth.segment',
        ],
        '/^[^"]*\bJIT\b/' => [
            'jit', 'A JIT was asked for, and Hearth has none.',
            'Remove the opcache.jit settings, or load OPcache and set hearth.script_cache=off',
        ],
        '/^[^"]*\bopcache\.preload\b/' => [
            'preload', 'Preloading did not go as asked.', 'Remove the cause that the warning gives',
        ],
    ];

    public function run(Facts $facts): iterable
    {
        return array_map(self::explain(...), $facts->warnings ?? []);
    }

    /** @return list<string> the settings and extensions that a message names, outside the user's text in quotes */
    public static function culpritsIn(string $message): array
    {
        $name = '/"(?:[^"\\\\]|\\\\.)*"(*SKIP)(*FAIL)|\b(?:hearth|apc|opcache)\.\w+(?:\.\w+)*|\bextension=\w+/i';
        preg_match_all($name, $message, $names);
        return array_values(array_unique($names[0]));
    }

    private static function explain(string $warning): Finding
    {
        $culprits = self::culpritsIn($warning);
        foreach (self::KINDS as $pattern => [$id, $problem, $fix]) {
            if (preg_match($pattern, $warning)) {
                return new Finding($id, $problem, $fix, $culprits, detail: $warning);
            }
        }
        $subject = $culprits[0] ?? 'its set-up';
        [$id, $problem] = preg_match('/^[^"]*has no effect|^there is no setting/', $warning)
            ? ['no-effect', "$subject has no effect."]
            : ['warning', "Hearth has warned about $subject."];
        return new Finding($id, $problem, 'Correct the line, or remove it', $culprits, detail: $warning);
    }
}

namespace Hearth\Status;

/** Markup. Anything else that goes into a page is escaped. */
final class Html
{
    public function __construct(public readonly string $markup)
    {
    }

    /** @param array<string, string|int|float|bool> $attributes */
    public static function tag(string $name, array $attributes = [], mixed ...$children): self
    {
        $markup = "<$name";
        foreach (array_filter($attributes, static fn (mixed $value): bool => $value !== false) as $key => $value) {
            $markup .= $value === true ? " $key" : " $key=\"" . self::of($value)->markup . '"';
        }
        return new self($name === 'input' ? "$markup>" : "$markup>" . self::of($children)->markup . "</$name>");
    }

    public static function of(mixed $content): self
    {
        return match (true) {
            $content instanceof self => $content,
            is_array($content) => new self(
                implode(array_map(static fn (mixed $part): string => self::of($part)->markup, $content)),
            ),
            default => new self(htmlspecialchars((string) $content, ENT_QUOTES | ENT_SUBSTITUTE)),
        };
    }
}

/** What the page's forms do. */

namespace Hearth\Status;

/** Carries out a POST, and returns what went wrong, if anything. */
function act(Access $access): ?string
{
    if (text($_POST, 'action') === 'login') {
        return $access->logIn(text($_POST, 'password'));
    } elseif (!$access->isLoggedIn() || !hash_equals($access->token(), text($_POST, 'token'))) {
        return 'Nothing was changed. Log in, and try again from this page.';
    }
    $subject = @hex2bin(text($_POST, 'subject'));
    $done = $subject !== false && match (text($_POST, 'action')) {
        'delete' => function_exists('apcu_delete')
            && (apcu_delete($subject) || !function_exists('apcu_exists') || !apcu_exists($subject)),
        'clear' => function_exists('apcu_clear_cache') && apcu_clear_cache(),
        'invalidate' => function_exists('opcache_invalidate') && @opcache_invalidate($subject, true),
        'reset' => function_exists('opcache_reset') && @opcache_reset(),
        'logout' => $access->logOut(),
        default => false,
    };
    return $done ? null : 'That could not be done.';
}

/** The frame around the tabs. */

namespace Hearth\Status;

const TABS = ['' => 'Overview', 'entries' => 'Entries', 'scripts' => 'Scripts', 'settings' => 'Settings'];

function banner(Access $access, string $tab): Html
{
    $link = static fn (string $name, string $label): Html => Html::tag('a', [
        'href' => $name === '' ? '?' : "?tab=$name", 'aria-current' => $name === $tab ? 'page' : false,
    ], $label);
    return Html::tag('header', [], [
        Html::tag('h1', [], 'Hearth ', Html::tag('small', [], (string) phpversion('hearth'))),
        Html::tag('nav', [], array_map($link, array_keys(TABS), TABS)),
        $access->isLoggedIn() ? action($access, 'logout', 'Log out') : $link('login', 'Log in'),
    ]);
}

/** @param ?string $problem why the form that was sent has failed */
function document(Access $access, ?string $problem, string $nonce): Html
{
    $asked = text($_GET, 'tab');
    $tab = isset(TABS[$asked]) || ($asked === 'login' && !$access->isLoggedIn()) ? $asked : '';
    $style = <<<'EMBEDDED'
:root {
    color-scheme: light dark; --page: #f6f3ef; --card: #fff; --text: #26211c; --dim: #6f665c; --line: #e6e0d8;
    --c0: #c8501b; --c1: #2f7d95; --c2: #e3a72f; --c3: #8a6bb8; --good: #2e7d4f; --warn: #a35a00;
}
@media (prefers-color-scheme: dark) {
    :root {
        --page: #171412; --card: #221e1b; --text: #eee8e1; --dim: #a59b90; --line: #38322c;
        --c0: #f08a52; --c1: #62b4cc; --good: #6cc592; --warn: #f0b35a;
    }
}
* { box-sizing: border-box }
body {
    max-width: 72rem; margin: 0 auto; padding: 1rem; background: var(--page); color: var(--text);
    font: 15px/1.5 system-ui, sans-serif; font-variant-numeric: tabular-nums;
}
a { color: var(--c0); text-decoration: none } a[href]:hover { text-decoration: underline }
a:not([href]) { visibility: hidden }
header { display: flex; flex-wrap: wrap; align-items: center; gap: .5rem 1.5rem; margin: .25rem 0 1rem }
h1 { margin: 0; font-size: 1.5rem; color: var(--c0) } h1 small { font-size: .8rem; font-weight: 400; color: var(--dim) }
h2 { margin: 0 0 .75rem; font-size: 1.05rem; overflow-wrap: anywhere }
header nav { display: flex; flex: 1; gap: .15rem }
header nav a { padding: .35rem .7rem; border-radius: .5rem; color: var(--dim) }
header nav a[aria-current] { background: var(--card); color: var(--text); box-shadow: 0 0 0 1px var(--line) }
main, .pair { display: grid; gap: 1rem; grid-template-columns: minmax(0, 1fr) }
.pair { grid-template-columns: repeat(auto-fit, minmax(min(26rem, 100%), 1fr)) }
.card, .health { margin: 0; padding: 1rem 1.25rem; background: var(--card); border: 1px solid var(--line);
    border-radius: .75rem }
.health { padding-block: .6rem; border-left: 4px solid var(--good); list-style: none }
.warn { border-left-color: var(--warn) }
.health li + li { margin-top: .3rem }
.health samp { display: block; font-size: .85rem; color: var(--dim); overflow-wrap: anywhere }
code, pre { font: .85rem/1.5 ui-monospace, monospace; background: var(--page); border-radius: .35rem;
    overflow-wrap: anywhere }
code { padding: .15rem .35rem } pre { padding: .75rem; max-height: 28rem; overflow: auto; white-space: pre-wrap }
dl, dd, figure { margin: 0 } dt, .note, footer, th, .legend, .pages { color: var(--dim) }
.headline { display: grid; grid-template-columns: repeat(3, 1fr) }
.headline div { display: flex; flex-direction: column-reverse }
.headline dd { font-size: clamp(1.25rem, 5vw, 1.9rem); font-weight: 600 }
.details { display: grid; grid-template-columns: repeat(auto-fit, minmax(12rem, 1fr)); gap: 0 1.5rem;
    margin-top: .75rem }
.details div { display: flex; justify-content: space-between; padding: .25rem 0; border-top: 1px solid var(--line) }
svg { display: block; width: 100%; margin-top: 1rem }
.bar { height: .7rem; border-radius: .35rem; background: var(--line) }
figure svg { height: 5.5rem; border-radius: .5rem; background: var(--page) }
.c0 { --c: var(--c0) } .c1 { --c: var(--c1) } .c2 { --c: var(--c2) } .c3 { --c: var(--c3) } .free { --c: var(--dim) }
rect { fill: var(--c) } polyline { fill: none; stroke: var(--c); stroke-width: 2; vector-effect: non-scaling-stroke }
.legend { display: flex; flex-wrap: wrap; align-content: start; gap: 0 1rem; margin: .4rem 0 0; padding: 0;
    list-style: none; font-size: .8rem }
.legend li::before { content: "● "; color: var(--c) }
.tools, form, .pages { display: flex; gap: .5rem } .tools, .pages { justify-content: space-between; margin: .5rem 0 }
input, button { min-width: 0; padding: .35rem .7rem; font: inherit; color: inherit; background: var(--page);
    border: 1px solid var(--line); border-radius: .5rem }
.tools form:first-child, .tools input { flex: 0 1 24rem; min-width: 0 } input[type=search] { width: 100% }
button { cursor: pointer; white-space: nowrap; flex: none }
button:hover { border-color: var(--c0) } .danger { color: var(--c0) }
.scroll { overflow-x: auto } table { width: 100%; border-collapse: collapse }
th, td { padding: .3rem 0 .3rem 1rem; text-align: right; white-space: nowrap; border-bottom: 1px solid var(--line) }
th { font-weight: 500 } th a { color: inherit } .sorted { color: var(--text); font-weight: 700 }
th:first-child, td:first-child { width: 100%; min-width: 9rem; padding-left: 0; text-align: left;
    white-space: normal; overflow-wrap: anywhere }
td button { padding: .05rem .5rem; font-size: .8rem } meter { width: min(12rem, 15vw) }
meter::-webkit-meter-bar { background: var(--line); border: 0 }
meter::-webkit-meter-optimum-value { background: var(--c0) }
meter::-moz-meter-bar { background: var(--c0) }
footer { margin: 1.5rem 0; text-align: center; font-size: .85rem }
@media (max-width: 40rem) { header { justify-content: space-between } header nav { order: 1; flex-basis: 100% } }

EMBEDDED;
    $script = <<<'EMBEDDED'
// Asks before a form that cannot be undone, and keeps the charts and the headline figures live.
for (const form of document.querySelectorAll('form[data-confirm]')) {
    form.addEventListener('submit', event => confirm(form.dataset.confirm) || event.preventDefault());
}

const charts = [...document.querySelectorAll('figure')].map(figure => ({figure, rates: [[], []]}));
let before;

function draw({figure, rates}, now) {
    const cache = figure.dataset.cache;
    headline(figure, now.figures[cache]);
    ['hits', 'misses'].forEach((count, line) => {
        const rate = (now.figures[cache][count] - before.figures[cache][count]) * 1000 / (now.time - before.time);
        rates[line] = [Math.max(rate, 0), ...rates[line].slice(0, 60)];
        figure.querySelectorAll('output')[line].value = Math.round(rates[line][0]).toLocaleString();
    });
    const peak = Math.max(1, ...rates.flat());
    figure.querySelectorAll('polyline').forEach((polyline, line) => {
        polyline.setAttribute('points', rates[line].map((rate, age) => [60 - age, 100 - 100 * rate / peak]).join(' '));
    });
}

function headline(figure, {hits, misses, entries, scripts, total_bytes, free_bytes}) {
    const percent = (part, whole) => whole > 0 ? `${(100 * part / whole).toFixed(1)}%` : '–';
    const count = (entries ?? scripts).toLocaleString('en');
    const texts = [percent(hits, hits + misses), count, percent(total_bytes - free_bytes, total_bytes)];
    figure.parentNode.querySelectorAll('.headline dd').forEach((cell, at) => cell.textContent = texts[at]);
}

async function poll() {
    try {
        const now = document.hidden ? null : {figures: await (await fetch('?format=json')).json(), time: Date.now()};
        now && before && charts.forEach(chart => draw(chart, now));
        before = now;
    } finally {
        setTimeout(poll, 1000);
    }
}
charts.length && poll();

EMBEDDED;
    return Html::of([
        new Html('<!doctype html><html lang="en"><meta name="viewport" content="width=device-width, initial-scale=1">'),
        Html::tag('title', [], 'Hearth: ', TABS[$tab] ?? 'Log in'),
        new Html('<link rel="icon" href="data:,">'),
        Html::tag('style', ['nonce' => $nonce], new Html((string) $style)),
        banner($access, $tab),
        Html::tag('main', [], [
            $problem === null ? '' : Html::tag('p', ['class' => 'health warn', 'role' => 'alert'], $problem),
            match (true) {
                $tab === '' => overview($access->isLoggedIn()),
                !$access->isLoggedIn() => login($access->password),
                $tab === 'entries' => entries($access),
                $tab === 'scripts' => scripts($access),
                default => settings(),
            },
        ]),
        Html::tag('footer', [], 'The same figures as ', [
            Html::tag('a', ['href' => '?format=json'], 'JSON'), ' and for ',
            Html::tag('a', ['href' => '?format=prometheus'], 'Prometheus'),
        ]),
        Html::tag('script', ['nonce' => $nonce], new Html((string) $script)),
    ]);
}

/** The totals and checks for programs: as JSON, and as metrics for Prometheus. Neither holds a key or a path. */

namespace Hearth\Status;

use Hearth\Checks\Facts;
use Hearth\Checks\Finding;

/** The figures that only go up, until the cache is cleared. */
const COUNTERS = [
    'user_cache' => [
        'hits' => 'Fetches that found their key.',
        'misses' => 'Fetches that did not find their key.',
        'stores' => 'Values that were stored.',
        'refused_stores' => 'Stores that failed for want of room.',
        'found_full' => 'Stores that had to evict other entries.',
        'evicted_cold' => 'Entries that were evicted because they were the least used.',
        'evicted_idle' => 'Entries that were evicted after sitting unread for longer than apc.ttl.',
        'expired' => 'Entries that were removed after their TTL.',
        'recovered_workers' => 'Workers that died and were cleaned up after.',
    ],
    'script_cache' => [
        'hits' => 'Includes that were served from the cache.',
        'misses' => 'Includes that had to compile their file.',
        'excluded' => 'Includes of files that a setting keeps out of the cache.',
        'file_cache_reads' => 'Scripts that were read from opcache.file_cache instead of being compiled.',
        'file_cache_writes' => 'Scripts that were written to opcache.file_cache.',
        'resets' => 'Resets that were asked for.',
        'renewals_for_memory' => 'Times that the cache started afresh because its memory was full.',
        'renewals_for_keys' => 'Times that the cache started afresh because it had no room for more file names.',
    ],
    'preload' => [
        'runs' => 'Runs of the script of opcache.preload, for this pool.',
        'failures' => 'Runs of it that failed.',
    ],
    'follower' => [
        'changes' => 'Changes of followed keys that Redis has announced.',
        'dropped' => 'Local copies that followers have removed.',
        'resets' => 'Connections to Redis and flushes of it. Each drops all followed keys.',
        'refused_stores' => 'Stores of followed keys that were refused, since the value might be stale.',
    ],
];

const GAUGES = [
    'user_cache' => [
        'enabled' => '1 if there is a user cache.',
        'shared' => '1 if it is a named segment.',
        'copies_arrays' => '1 if this process must copy arrays, since it could not map the segment at its address.',
        'start_time' => 'When the cache was made or last cleared, in Unix seconds.',
        'workers' => 'Processes that hold one of the places of hearth.max_workers.',
        'entries' => 'Keys in the cache.',
        'overdue_entries' => 'Deleted entries that a request has held for longer than apc.gc_ttl.',
        'total_bytes' => 'The size of the user cache.',
        'free_bytes' => 'Memory that holds nothing. Near 0 is normal for a busy cache.',
        'available_bytes' => 'Free memory, and that of entries which nobody has used lately.',
        'index_bytes' => 'Memory of the index of keys.',
        'used_bytes' => 'Memory of the entries.',
        'lendable_array_bytes' => 'Memory of the arrays that can be fetched without a copy.',
        'kept_bytes' => 'Memory of the entries that hearth.keep_prefixes protects.',
        'retired_bytes' => 'Memory of deleted entries that a request still holds.',
        'stranded_bytes' => 'Memory held for forked children beyond hearth.max_workers.',
    ],
    'script_cache' => [
        'enabled' => '1 if scripts are cached, by Hearth or by OPcache.',
        'start_time' => 'When the cache was made, in Unix seconds.',
        'scripts' => 'Files in the cache.',
        'keys' => 'Names that lead to those files.',
        'max_keys' => 'The most names that the cache can hold.',
        'full' => '1 if further scripts run uncached.',
        'generations' => 'Sets of compiled code in memory: the current one, and those that older requests still run.',
        'total_bytes' => 'The size of the script cache.',
        'free_bytes' => 'Memory that is left for more code.',
        'used_bytes' => 'Memory of current code and strings.',
        'wasted_bytes' => 'Memory of outdated code.',
        'strings' => 'Strings that scripts share.',
        'string_bytes' => 'Memory of those strings.',
        'max_string_bytes' => 'The most memory that those strings may take.',
    ],
    'preload' => [
        'loaded_at' => 'When the code that is serving was preloaded, in Unix seconds. 0 if none is.',
        'classes' => 'Preloaded classes.',
        'functions' => 'Preloaded functions.',
        'scripts' => 'Preloaded files.',
        'bytes' => 'Memory of the preloaded code.',
    ],
    'follower' => [
        'up' => '1 if every follower is running and hears from Redis.',
        'followers' => 'Namespaces that have followed keys.',
        'prefixes' => 'Followed prefixes.',
        'lag_microseconds' => 'The latest round trip to Redis, behind all changes that were on their way.',
        'silence_milliseconds' => 'The time since the follower was last known to be up to date.',
    ],
];

/**
 * Any other text than these might be a path or an error's message.
 *
 * @param array<mixed> $figures
 * @return array<mixed>
 */
function withoutTexts(array $figures): array
{
    $isPublic = static fn (mixed $figure, string|int $name): bool
        => !is_string($figure) || $name === 'version' || $name === 'state';
    $inside = static fn (mixed $figure): mixed => is_array($figure) ? withoutTexts($figure) : $figure;
    return array_map($inside, array_filter($figures, $isPublic, ARRAY_FILTER_USE_BOTH));
}

function json(Facts $facts): string
{
    $public = static fn (Finding $finding): array => [
        'id' => $finding->id, 'problem' => $finding->problem, 'fix' => $finding->fix, 'setting' => $finding->setting,
    ];
    $figures = withoutTexts($facts->status) + ['checks' => array_map($public, Finding::all($facts))];
    return json_encode($figures, JSON_PRETTY_PRINT | JSON_THROW_ON_ERROR);
}

/** @param array<string, int> $samples by their labels */
function metric(string $name, string $type, string $help, array $samples): string
{
    $lines = "# HELP hearth_$name $help\n# TYPE hearth_$name $type\n";
    foreach ($samples as $labels => $value) {
        $lines .= "hearth_$name$labels $value\n";
    }
    return $lines;
}

function prometheus(Facts $facts): string
{
    $failed = array_map(static fn (Finding $finding): string => "{check=\"$finding->id\"}", Finding::all($facts));
    $lines = metric('failed_checks', 'gauge', 'Health checks that fail.', ['' => count($failed)])
        . metric('check_failed', 'gauge', '1 for each kind of health check that fails.', array_fill_keys($failed, 1));
    foreach ([['counter', '_total', COUNTERS], ['gauge', '', GAUGES]] as [$type, $suffix, $caches]) {
        foreach ($caches as $cache => $helps) {
            /** @var array<string, int|bool> $figures */
            $figures = $facts->status[$cache] ?? [];
            foreach (array_intersect_key($helps, $figures) as $name => $help) {
                $lines .= metric("{$cache}_$name$suffix", $type, $help, ['' => (int) $figures[$name]]);
            }
        }
    }
    return $lines;
}

/** Bytes and numbers as people read them. */

namespace Hearth\Status;

/** With control characters and bytes that are not UTF-8 spelled out. */
function printable(string $bytes, string $allowed = ''): string
{
    $unprintable = preg_match('//u', $bytes) ? '/[\x00-\x1f\x7f]/' : '/[^\x20-\x7e]/';
    $spell = static function (array $found) use ($allowed): string {
        $byte = (string) $found[0];
        return str_contains($allowed, $byte) ? $byte : '\x' . bin2hex($byte);
    };
    return (string) preg_replace_callback($unprintable, $spell, $bytes);
}

function bytes(int|float $size): string
{
    $power = min(3, (int) log(max($size, 1), 1024));
    return number_format($size / 1024 ** $power, $power > 0 ? 1 : 0) . ' ' . ['B', 'kB', 'MB', 'GB'][$power];
}

function percent(int|float $part, int|float $whole): string
{
    return $whole > 0 ? number_format(100 * $part / $whole, 1) . '%' : '–';
}

function duration(int $seconds): string
{
    foreach (['d' => 86400, 'h' => 3600, 'min' => 60] as $unit => $length) {
        if ($seconds >= 2 * $length) {
            return intdiv($seconds, $length) . " $unit";
        }
    }
    return max($seconds, 0) . ' s';
}

/** Reading the request, and linking to one like it. */

namespace Hearth\Status;

/** @param array<mixed> $source */
function text(array $source, string $name): string
{
    return is_string($source[$name] ?? null) ? $source[$name] : '';
}

/** @param array<string, string|int|null> $changes */
function url(array $changes): string
{
    $kept = array_intersect_key($_GET, array_flip(['tab', 'q', 'order', 'page', 'under']));
    $isGiven = static fn (mixed $value): bool => is_scalar($value) && $value !== '';
    return '?' . http_build_query(array_filter($changes + $kept, $isGiven));
}

function page(): int
{
    return min(max((int) text($_GET, 'page'), 1), 1_000_000);
}

/**
 * Whether the browser uses HTTPS, perhaps to a proxy. A form's Origin tells even where the proxy does not.
 *
 * Anybody can forge these headers, but only to make their own cookie stricter.
 */
function isOverTls(): bool
{
    $signs = [
        'HTTPS' => '/^(?!off$)./i', 'HTTP_ORIGIN' => '/^https:/i', 'HTTP_X_FORWARDED_PROTO' => '/^https/i',
        'HTTP_X_FORWARDED_SSL' => '/^on$/i', 'HTTP_FORWARDED' => '/^[^,]*\bproto="?https/i',
    ];
    foreach ($signs as $name => $pattern) {
        if (preg_match($pattern, text($_SERVER, $name)) === 1) {
            return true;
        }
    }
    return false;
}

/** The pieces that several tabs are made of. */

namespace Hearth\Status;

const PAGE_SIZE = 50;

function card(string $title, mixed ...$content): Html
{
    return Html::tag('section', ['class' => 'card'], Html::tag('h2', [], $title), $content);
}

function note(string $text): Html
{
    return Html::tag('p', ['class' => 'note'], $text);
}

function forbidden(string $function): Html
{
    return note("Not shown, because disable_functions forbids what $function() does.");
}

/** The subject goes as hexadecimal, since a form would change line ends and bytes that are not UTF-8. */
function action(Access $access, string $action, string $label, string $subject = '', string $question = ''): Html
{
    $field = static fn (string $name, string $value): Html
        => Html::tag('input', ['type' => 'hidden', 'name' => $name, 'value' => $value]);
    return Html::tag('form', ['method' => 'post', 'action' => url([]), 'data-confirm' => $question ?: false], [
        $field('token', $access->token()), $field('subject', bin2hex($subject)),
        Html::tag('button', ['name' => 'action', 'value' => $action, 'class' => $question ? 'danger' : false], $label),
    ]);
}

/**
 * @param array<string|int, string> $columns headings by the order that they choose, or by a number for none
 * @param list<list<mixed>> $rows
 */
function table(array $columns, array $rows, string $order = ''): Html
{
    $heading = static fn (string|int $by, string $label): Html => Html::tag(
        'th',
        ['class' => $by === $order ? 'sorted' : false],
        is_int($by) ? $label : Html::tag('a', ['href' => url(['order' => $by, 'page' => null])], $label),
    );
    $row = static fn (array $cells): Html
        => Html::tag('tr', [], array_map(static fn (mixed $cell): Html => Html::tag('td', [], $cell), $cells));
    return $rows === [] ? note('Nothing here.') : Html::tag('div', ['class' => 'scroll'], Html::tag('table', [], [
        Html::tag('tr', [], array_map($heading, array_keys($columns), $columns)), array_map($row, $rows),
    ]));
}

function listing(string $noun, int $total, Html $table, Html $action): Html
{
    $pages = max((int) ceil($total / PAGE_SIZE), 1);
    $link = static fn (int $page, string $label): Html
        => Html::tag('a', ['href' => $page >= 1 && $page <= $pages ? url(['page' => $page]) : false], $label);
    $search = ['type' => 'search', 'name' => 'q', 'value' => text($_GET, 'q'), 'aria-label' => "Search $noun"];
    return card(number_format($total) . " $noun", [
        Html::tag('div', ['class' => 'tools'], Html::tag('form', ['role' => 'search'], [
            Html::tag('input', ['type' => 'hidden', 'name' => 'tab', 'value' => $noun]),
            Html::tag('input', $search + ['placeholder' => 'Text']), Html::tag('button', [], 'Search'),
        ]), $action),
        $table,
        Html::tag('nav', ['class' => 'pages'], [
            $link(page() - 1, '← Previous'), 'Page ' . page() . ' of ' . number_format($pages),
            $link(page() + 1, 'Next →'),
        ]),
    ]);
}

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

namespace Hearth\Status;

use Throwable;

/** What apc.conf.php says. APCu's page has a file of that name too, and nothing in either may break this page. */
final class ConfigFile
{
    private const BLANK = '(?:\s|//.*+|/\*(?s:.*?)\*/|declare\(strict_types=1\);)*+';
    /** The file as `hearth password` writes it. */
    private const PLAIN = '~^<\?php' . self::BLANK . 'const ' . Password::SETTING . '\s*=\s*(["\'])([^"\'\\\\]*)\1\s*;'
        . self::BLANK . '(\?>\s*)?$~';

    /** @param ?string $fault the rest of a sentence about the file */
    private function __construct(
        public readonly ?string $hash = null,
        public readonly ?string $fault = null,
        public readonly bool $isApcus = false,
    ) {
    }

    public static function read(string $path): self
    {
        if (!is_file($path)) {
            return self::defined();
        }
        $text = function_exists('file_get_contents') ? @file_get_contents($path) : '';
        $plain = [];
        return match (true) {
            $text === false => new self(fault: 'cannot be read by the user that PHP runs as'),
            // It is not run, so a new password counts at once, even where cached scripts are never checked.
            preg_match(self::PLAIN, $text, $plain) === 1 => new self($plain[2]),
            trim($text) !== '' && !str_contains($text, '<?')
                => new self(fault: 'does not start with <?php, so visitors may be able to read it. Remove it'),
            default => self::run($path, $text),
        };
    }

    private static function run(string $path, string $text): self
    {
        // APCu's page gives the file this function, and the rest of the file may keep strangers out, so it has to run.
        // Only eval() can declare a global function from here.
        if (!function_exists('defaults') && preg_match('/\bfunction\s+defaults\b/i', $text) !== 1) {
            eval('function defaults($name, $value) { defined($name) || define($name, $value); }');
        }
        ob_start();
        try {
            require $path;
        } catch (Throwable $error) {
            // Its message might quote the password.
            return new self(fault: 'stops with ' . $error::class . " on line {$error->getLine()}");
        } finally {
            ob_end_clean();
        }
        return self::defined();
    }

    private static function defined(): self
    {
        if (!defined(Password::SETTING)) {
            return new self(isApcus: defined('ADMIN_PASSWORD') || defined('USE_AUTHENTICATION'));
        }
        return is_scalar(constant(Password::SETTING))
            ? new self((string) constant(Password::SETTING))
            : new self(fault: 'must define ' . Password::SETTING . ' as a string');
    }
}

namespace Hearth\Status;

/** The hash of the page's password, or why there is none that can be used. No text here quotes what was given. */
final class Password
{
    public const SETTING = 'HEARTH_STATUS_PASSWORD_HASH';

    private const BCRYPT = '~^\$2[aby]\$(0[4-9]|[12]\d|3[01])\$[./A-Za-z\d]{53}$~D';
    private const ARGON = '~^\$argon2id?\$(v=\d+\$)?m=\d+,t=\d+,p=\d+\$[+/\w]{11,}\$([+/\w]{22}|[+/\w]{43,})$~D';

    /** @param string $remark what is wrong with the setting. Without a hash, there always is something */
    private function __construct(public readonly ?string $hash, public readonly string $remark)
    {
    }

    /** From apc.conf.php in `$folder`, or else from the environment. */
    public static function find(string $folder): self
    {
        $file = ConfigFile::read("$folder/apc.conf.php");
        if ($file->fault !== null) {
            return new self(null, "apc.conf.php $file->fault.");
        } elseif ($file->hash !== null) {
            return self::judge($file->hash, 'apc.conf.php');
        }
        $given = function_exists('getenv') ? getenv(self::SETTING) : $_SERVER[self::SETTING] ?? false;
        return match (true) {
            $given === '' => new self(null, self::SETTING . ' is set, but empty. In an FPM pool, env[] takes a value '
                . 'that starts with $ for the name of another variable, even in quotes. Use apc.conf.php instead.'),
            is_string($given) => self::judge($given, self::SETTING),
            $file->isApcus => new self(null, "apc.conf.php is left over from APCu's page, whose ADMIN_PASSWORD this "
                . 'page does not use. Remove the file.'),
            default => new self(null, 'No password is set.'),
        };
    }

    private static function judge(string $given, string $source): self
    {
        $hash = trim($given);
        $isArgon = preg_match(self::ARGON, $hash) === 1;
        $fault = match (true) {
            $isArgon && !in_array('argon2i', password_algos(), true) => 'holds an Argon2 hash, which this PHP lacks',
            $isArgon || preg_match(self::BCRYPT, $hash) === 1 => null,
            $hash === '' => 'holds an empty hash',
            preg_match('/^\$(2[aby]|argon2)/', $hash) === 1
                => 'holds a hash that is truncated, or has something added. One from bcrypt has 60 characters',
            preg_match('/^["\']\$/', $hash) === 1 => 'holds a hash with quotes around it, which are not part of it',
            default => 'holds no hash. It is either a plain password, or a hash of which a shell has taken each $ '
                . 'for a variable',
        };
        $remark = $hash === $given ? '' : "$source has a newline or spaces around the hash, which are ignored.";
        return $fault === null ? new self($hash, $remark) : new self(null, "$source $fault.");
    }
}

namespace Hearth\Status;

/** Counts that expire, shared by all workers: the page's memory of logins, and of attempts at one. */
interface Tallies
{
    /** 0 if there is no such count. */
    public function get(string $name): int;

    /** Adds one atomically. A new count lasts for `$seconds`. Null if it could not be stored. */
    public function raise(string $name, int $seconds): ?int;

    /** Whether it is gone. */
    public function remove(string $name): bool;
}

namespace Hearth\Status;

/** Tallies in the user cache, for a PHP that can write no file. Emptying the cache ends every login. */
final class CacheTallies implements Tallies
{
    private const PREFIX = 'hearth:status-page:';

    /** Without all three functions, a login could begin that cannot be counted, or cannot be ended. */
    public static function open(): ?self
    {
        $isUsable = function_exists('apcu_inc') && function_exists('apcu_fetch') && function_exists('apcu_delete');
        return $isUsable ? new self() : null;
    }

    public function get(string $name): int
    {
        return (int) apcu_fetch(self::PREFIX . $name);
    }

    public function raise(string $name, int $seconds): ?int
    {
        $count = @apcu_inc(self::PREFIX . $name, ttl: $seconds);
        return is_int($count) ? $count : null;
    }

    public function remove(string $name): bool
    {
        return apcu_delete(self::PREFIX . $name) === true || $this->get($name) === 0;
    }
}

namespace Hearth\Status;

/**
 * Tallies in a file of the temporary directory, so that they hold while the user cache is off, full or being emptied.
 *
 * Other users can write to that directory too, so the file lies in a folder that only this user can enter.
 */
final class FileTallies implements Tallies
{
    private const NEEDED = [
        'tmpfile', 'fstat', 'sys_get_temp_dir', 'mkdir', 'lstat', 'fopen', 'flock', 'rewind', 'fgets', 'fwrite',
    ];

    /** @param resource $file */
    private function __construct(private readonly mixed $file)
    {
    }

    /** Null if there is no such place, as on a read-only file system, or under open_basedir or disable_functions. */
    public static function open(): ?self
    {
        // The owner of a new file tells who this user is, since many a PHP has no posix extension.
        $probe = array_filter(self::NEEDED, function_exists(...)) === self::NEEDED ? @tmpfile() : false;
        $made = $probe === false ? false : fstat($probe);
        if ($made === false) {
            return null;
        }
        $folder = sys_get_temp_dir() . "/hearth-status-{$made['uid']}";
        @mkdir($folder, 0o700);
        $found = @lstat($folder);
        $isPrivate = $found !== false && $found['uid'] === $made['uid'] && ($found['mode'] & 0o170777) === 0o040700;
        $file = $isPrivate ? @fopen("$folder/tallies", 'c+') : false;
        return $file === false ? null : new self($file);
    }

    public function get(string $name): int
    {
        $count = $this->lock()[$name][0] ?? 0;
        flock($this->file, LOCK_UN);
        return $count;
    }

    public function raise(string $name, int $seconds): ?int
    {
        $tallies = $this->lock();
        if ($tallies === null) {
            return null;
        }
        [$count, $until] = $tallies[$name] ?? [0, time() + $seconds];
        return $this->saveAndUnlock([$name => [$count + 1, $until]] + $tallies) ? $count + 1 : null;
    }

    public function remove(string $name): bool
    {
        $tallies = $this->lock();
        return $tallies !== null && $this->saveAndUnlock(array_diff_key($tallies, [$name => true]));
    }

    /** @return array<string, array{int, int}>|null each count that is alive, with the time at which it ends */
    private function lock(): ?array
    {
        if (!flock($this->file, LOCK_EX) || !rewind($this->file)) {
            return null;
        }
        /** @var array<string, array{int, int}> $tallies */
        $tallies = json_decode((string) fgets($this->file), true) ?? [];
        return array_filter($tallies, static fn (array $tally): bool => $tally[1] > time());
    }

    /**
     * Only the first line counts, so the file is never truncated, and a logout needs no room on a disk that is full.
     *
     * @param array<string, array{int, int}> $tallies
     */
    private function saveAndUnlock(array $tallies): bool
    {
        $line = (string) json_encode($tallies) . "\n";
        $isSaved = rewind($this->file) && @fwrite($this->file, $line) === strlen($line);
        return flock($this->file, LOCK_UN) && $isSaved;
    }
}

/** The keys and values of the user cache. */

namespace Hearth\Status;

const LONGEST_VALUE = 65536;

/** A plain value as PHP would write it, until the budget is spent. */
function export(mixed $value, int &$budget, string $indent = ''): string
{
    if (!is_array($value)) {
        $text = is_string($value) ? '"' . substr($value, 0, max($budget, 0)) . '"' : var_export($value, true);
        $budget -= strlen($text) + strlen($indent) + 4;
        return $text;
    }
    $text = '';
    foreach (array_keys($value) as $key) {
        if ($budget <= 0) {
            break;
        }
        $text .= "\n$indent  " . export($key, $budget, $indent) . ' => ';
        $text .= export($value[$key], $budget, "$indent  ") . ',';
    }
    return $text === '' ? '[]' : "[$text\n$indent]";
}

function valueCard(Access $access, string $key): Html
{
    if (!function_exists('hearth_inspect')) {
        return card(printable($key), forbidden('apcu_fetch'));
    }
    [$entry, $budget] = [hearth_inspect($key), LONGEST_VALUE];
    if ($entry === null) {
        return card(printable($key), note('There is no such entry now.'));
    }
    return card(printable($key), [
        $entry['serialized'] ? note('Shown as it is serialized, so that no object is woken.') : '',
        Html::tag('pre', [], printable(export($entry['value'], $budget), "\n\t")),
        $budget <= 0 ? note('Only the start is shown.') : '',
        action($access, 'delete', 'Delete', $key),
    ]);
}

function prefixCard(): Html
{
    if (!function_exists('hearth_prefixes')) {
        return card('Memory by key prefix', forbidden('hearth_prefixes'));
    }
    $under = text($_GET, 'under');
    $groups = hearth_prefixes($under, 12);
    $rows = [];
    foreach ($groups as ['prefix' => $prefix, 'size' => $size, 'entries' => $count]) {
        $rows[] = [
            $prefix === $under
                ? Html::tag('i', [], printable($under), '(other keys)')
                : Html::tag('a', ['href' => url(['under' => $prefix])], printable($prefix)),
            Html::tag('meter', ['value' => $size, 'max' => $groups[0]['size']]), number_format($count), bytes($size),
        ];
    }
    return card('Memory by key prefix', [
        table(['Prefix', '', 'Entries', 'Size'], $rows),
        $under === '' ? '' : Html::tag('p', [], Html::tag('a', ['href' => url(['under' => null])], '← All prefixes')),
    ]);
}

function entries(Access $access): Html
{
    if (!function_exists('hearth_entries')) {
        return card('Entries', forbidden('apcu_cache_info'));
    }
    $columns = [
        'key' => 'Key', 'size' => 'Size', 'hits' => 'Hits', 'created' => 'Age', 'accessed' => 'Idle',
        'expires' => 'Expires in',
    ];
    /** @var 'key'|'size'|'hits'|'created'|'accessed'|'expires' $order */
    $order = isset($columns[text($_GET, 'order')]) ? text($_GET, 'order') : 'size';
    $found = hearth_entries(text($_GET, 'q'), $order, (page() - 1) * PAGE_SIZE, PAGE_SIZE);
    $rows = [];
    foreach ($found['entries'] as $entry) {
        $rows[] = [
            Html::tag('a', ['href' => url([]) . '&key=' . rawurlencode($entry['key'])], printable($entry['key'])),
            bytes($entry['size']), number_format($entry['hits']), duration(time() - $entry['created']),
            duration(time() - $entry['accessed']),
            $entry['ttl'] === 0 ? 'never' : duration($entry['ttl'] - (time() - $entry['created'])),
            action($access, 'delete', 'Delete', $entry['key']),
        ];
    }
    $table = table([...$columns, ''], $rows, $order);
    return Html::of([
        isset($_GET['key']) ? valueCard($access, text($_GET, 'key')) : '',
        listing('entries', $found['total'], $table, action($access, 'clear', 'Clear all', '', 'Delete every entry?')),
        prefixCard(),
    ]);
}

/** The ways in which the overview draws figures. */

namespace Hearth\Status;

/** @param array<string, string|int> $facts */
function facts(string $class, array $facts): Html
{
    $fact = static fn (string $name, string|int $value): Html => Html::tag('div', [], [
        Html::tag('dt', [], $name), Html::tag('dd', [], is_int($value) ? number_format($value) : $value),
    ]);
    return Html::tag('dl', ['class' => $class], array_map($fact, array_keys($facts), $facts));
}

/** @param array<string, int> $parts */
function bar(array $parts, int $total): Html
{
    [$rectangles, $legend, $left] = [[], [], 0.0];
    foreach (array_keys($parts) as $number => $name) {
        $width = 100 * $parts[$name] / max($total, 1);
        $rectangles[] = Html::tag('rect', ['x' => $left, 'width' => $width, 'height' => 1, 'class' => "c$number"]);
        $legend[] = Html::tag('li', ['class' => "c$number"], "$name ", bytes($parts[$name]));
        $left += $width;
    }
    $shape = ['class' => 'bar', 'viewBox' => '0 0 100 1', 'preserveAspectRatio' => 'none', 'aria-hidden' => 'true'];
    return Html::of([Html::tag('svg', $shape, $rectangles), Html::tag('ul', ['class' => 'legend'], $legend)]);
}

function chart(string $cache): Html
{
    $lines = [Html::tag('polyline', ['class' => 'c0']), Html::tag('polyline', ['class' => 'c1'])];
    return Html::tag('figure', ['data-cache' => $cache], [
        Html::tag('svg', ['viewBox' => '0 -3 60 106', 'preserveAspectRatio' => 'none'], $lines),
        Html::tag('ul', ['class' => 'legend'], [
            Html::tag('li', ['class' => 'c0'], 'Hits ', Html::tag('output', [], '–'), '/s'),
            Html::tag('li', ['class' => 'c1'], 'Misses ', Html::tag('output', [], '–'), '/s'),
        ]),
    ]);
}

/**
 * @param callable(string): int $figure of one cache
 * @param string $items the figure that counts what it holds
 */
function headline(callable $figure, string $items): Html
{
    $total = $figure('total_bytes');
    return facts('headline', [
        'Hit rate' => percent($figure('hits'), $figure('hits') + $figure('misses')),
        ucfirst($items) => $figure($items),
        'of ' . bytes($total) => percent($total - $figure('free_bytes'), $total),
    ]);
}

/** @param list<float> $cells how full each of 240 stretches is */
function memoryMap(array $cells): Html
{
    $cell = static fn (float $used, int $at): Html => Html::tag('rect', [
        'x' => $at % 48, 'y' => intdiv($at, 48), 'width' => 0.86, 'height' => 0.86, 'rx' => 0.16,
        'fill-opacity' => round(0.12 + 0.88 * $used, 2), 'class' => $used > 0 ? 'c0' : 'free',
    ]);
    return Html::tag('svg', ['class' => 'map', 'viewBox' => '0 0 47.86 4.86', 'role' => 'img'], [
        Html::tag('title', [], 'Fragmentation map: darker is fuller'), array_map($cell, $cells, array_keys($cells)),
    ]);
}

/** The overview's card for `hearth follow`. */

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

/** The form for the password, or why there is none. */

namespace Hearth\Status;

function login(Password $password): Html
{
    if ($password->hash === null) {
        return card('Nobody can log in', Html::tag('p', ['id' => 'cause'], $password->remark), [
            Html::tag('p', [], 'To set a password, run ', Html::tag('code', [], 'hearth password FOLDER'), [
                ' on the server, with the folder that this page is in.',
            ]),
            note('Until then, this page shows no key, value or path, and changes nothing.'),
        ]);
    }
    $field = ['type' => 'password', 'name' => 'password', 'aria-label' => 'Password', 'placeholder' => 'Password'];
    $field += ['autocomplete' => 'current-password', 'required' => true, 'autofocus' => true];
    return card('Log in', $password->remark === '' ? '' : note($password->remark), [
        Html::tag('form', ['method' => 'post', 'action' => url([])], [
            Html::tag('input', $field),
            Html::tag('button', ['name' => 'action', 'value' => 'login'], 'Log in'),
        ]),
    ]);
}

/** The health checks and both caches' totals, which anybody may see. */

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

/** The files in the script cache. */

namespace Hearth\Status;

function scripts(Access $access): Html
{
    $status = function_exists('opcache_get_status') ? @opcache_get_status() : false;
    if (!isset($status['scripts'])) {
        return card('Scripts', note('The script cache is off, or opcache.restrict_api or disable_functions hides it.'));
    }
    $columns = [
        'full_path' => 'Path', 'memory_consumption' => 'Size', 'hits' => 'Hits', 'last_used_timestamp' => 'Idle',
    ];
    /** @var 'full_path'|'memory_consumption'|'hits'|'last_used_timestamp' $order */
    $order = isset($columns[text($_GET, 'order')]) ? text($_GET, 'order') : 'hits';
    /** @var array<array{full_path: string, memory_consumption: int, hits: int, last_used_timestamp: int}> $all */
    $all = $status['scripts'];
    $found = array_filter($all, static fn (array $each): bool => str_contains($each['full_path'], text($_GET, 'q')));
    $direction = $order === 'full_path' ? 1 : -1;
    usort($found, static fn (array $a, array $b): int => ($a[$order] <=> $b[$order]) * $direction);
    $rows = [];
    foreach (array_slice($found, (page() - 1) * PAGE_SIZE, PAGE_SIZE) as $script) {
        $rows[] = [
            printable($script['full_path']), bytes($script['memory_consumption']), number_format($script['hits']),
            duration(time() - $script['last_used_timestamp']),
            action($access, 'invalidate', 'Invalidate', $script['full_path']),
        ];
    }
    $reset = action($access, 'reset', 'Reset', '', 'Compile every script again?');
    return listing('scripts', count($found), table([...$columns, ''], $rows, $order), $reset);
}

/** The settings that are in force. */

namespace Hearth\Status;

function settings(): Html
{
    if (!function_exists('ini_get_all')) {
        return card('Settings', forbidden('ini_get_all'));
    }
    $section = static function (string $module): Html {
        /** @var array<string, ?string> $values */
        $values = ini_get_all(strtolower($module), false);
        $row = static fn (string $name, ?string $value): array => [$name, printable($value ?? '')];
        return card($module, table(['Setting', 'Value'], array_map($row, array_keys($values), $values)));
    };
    return Html::of(array_map($section, array_filter(['Hearth', 'APCu', 'Zend OPcache'], 'extension_loaded')));
}

namespace Hearth\Status;

use Hearth\Checks\Facts;
use Hearth\Checks\Finding;

function respond(int $status, string $type, string $body): void
{
    http_response_code($status);
    header("Content-Type: $type");
    echo $body;
}

function main(): void
{
    $nonce = bin2hex(random_bytes(12));
    header('Cache-Control: no-store');
    header('X-Content-Type-Options: nosniff');
    // With no-referrer, a browser would not send a form's Origin.
    header('Referrer-Policy: same-origin');
    header("Content-Security-Policy: default-src 'none'; style-src 'nonce-$nonce'; script-src 'nonce-$nonce'; "
        . "img-src data:; connect-src 'self'; form-action 'self'; frame-ancestors 'none'; base-uri 'none'");

    if (!function_exists('hearth_status')) {
        $explain = static fn (Finding $finding): string => "$finding->problem $finding->fix.\n";
        respond(503, 'text/plain', implode(array_map($explain, Finding::all(Facts::gather()))));
        return;
    }
    $password = Password::find(__DIR__);
    $isPost = text($_SERVER, 'REQUEST_METHOD') === 'POST';
    if (!$isPost && text($_GET, 'format') === 'json') {
        respond(200, 'application/json', json(Facts::gather()));
    } elseif (!$isPost && text($_GET, 'format') === 'prometheus') {
        respond(200, 'text/plain; version=0.0.4', prometheus(Facts::gather()));
    } else {
        $access = new Access($password);
        $problem = $isPost ? act($access) : null;
        if ($isPost && $problem === null) {
            header('Location: ' . url([]), response_code: 303);
        } else {
            respond($isPost ? 403 : 200, 'text/html; charset=utf-8', document($access, $problem, $nonce)->markup);
        }
    }
}

main();
