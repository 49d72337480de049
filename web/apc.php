<?php

/**
 * Hearth's status page. Copy this one file into a docroot.
 *
 * Anybody who can reach it sees totals: as a page, as ?format=json and as ?format=prometheus. Keys, values, paths,
 * settings and every change need a password, and there is none until you put its hash in the environment variable
 * HEARTH_STATUS_PASSWORD_HASH, or in a file apc.conf.php beside this one:
 *
 *     php -r 'printf("<?php const HEARTH_STATUS_PASSWORD_HASH = %s;",
 *         var_export(password_hash(trim(fgets(STDIN)), PASSWORD_DEFAULT), true));' > apc.conf.php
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

/**
 * What the checks know of one PHP. It is plain data, so `hearth doctor` can have another process gather it.
 *
 * Gathering must work without Hearth, and with whatever disable_functions and opcache.restrict_api leave.
 */
final class Facts
{
    /**
     * @param list<string> $extensions those of hearth, apcu and Zend OPcache that PHP has loaded
     * @param array<string, string> $settings what is in force for hearth.*, apc.* and opcache.*
     * @param array<string, mixed> $status hearth_status(), or nothing. With OPcache's figures if it has the scripts
     * @param list<string> $warnings hearth_warnings(), which may hold paths
     */
    public function __construct(
        public readonly bool $isCommand,
        public readonly array $extensions,
        public readonly array $settings,
        public readonly array $status,
        public readonly array $warnings,
    ) {
    }

    /** Of this process, or as if it were a server. */
    public static function gather(bool $isCommand = false): self
    {
        $settings = [];
        foreach ((function_exists('ini_get_all') ? ini_get_all(null, false) : []) ?: [] as $name => $value) {
            if (preg_match('/^(hearth|apc|opcache)\./', (string) $name)) {
                $settings[(string) $name] = is_string($value) ? $value : '';
            }
        }
        return new self(
            $isCommand,
            array_values(array_filter(['hearth', 'apcu', 'Zend OPcache'], extension_loaded(...))),
            $settings,
            function_exists('hearth_status') ? self::status() : [],
            function_exists('hearth_warnings') ? hearth_warnings() : [],
        );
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

    /** @return array<string, mixed> */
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
        } elseif ($facts->status === []) {
            $fix = 'Take it out of disable_functions';
            yield new Finding('status-disabled', 'The checks need hearth_status().', $fix, ['disable_functions']);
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

/** The script cache has room for its code, names and strings. */
final class ScriptCacheRoom implements Check
{
    public function run(Facts $facts): iterable
    {
        if ($facts->scripts('keys') > 0.9 * $facts->scripts('max_keys')) {
            $files = min(2 * $facts->scripts('max_keys'), 1_000_000);
            $problem = 'The script cache is running out of keys.';
            yield Finding::curedBy('opcache.max_accelerated_files', $files, 'few-script-keys', $problem);
        } elseif ($facts->scripts('full') !== 0) {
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
        return array_map(self::explain(...), $facts->warnings);
    }

    public static function explain(string $warning): Finding
    {
        // What stands in quotes is the user's.
        $words = (string) preg_replace('/"(?:[^"\\\\]|\\\\.)*"/', '', $warning);
        preg_match_all('/\b(?:hearth|apc|opcache)\.\w+(?:\.\w+)*|\bextension=\w+/i', $words, $names);
        $culprits = array_values(array_unique($names[0]));
        foreach (self::KINDS as $pattern => [$id, $problem, $fix]) {
            if (preg_match($pattern, $warning)) {
                return new Finding($id, $problem, $fix, $culprits, detail: $warning);
            }
        }
        $subject = $culprits[0] ?? 'its set-up';
        [$id, $problem] = preg_match('/has no effect|^there is no setting/', $words)
            ? ['no-effect', "$subject has no effect."]
            : ['warning', "Hearth has warned about $subject."];
        return new Finding($id, $problem, 'Correct the line, or remove it', $culprits, detail: $warning);
    }
}

namespace Hearth\Status;

use Hearth\Checks\Facts;
use Hearth\Checks\Finding;

const PAGE_SIZE = 50;
const LONGEST_VALUE = 65536;
const TABS = ['' => 'Overview', 'entries' => 'Entries', 'scripts' => 'Scripts', 'settings' => 'Settings'];
/** The figures that only go up, until the cache is cleared. */
const COUNTERS = [
    'hits', 'misses', 'stores', 'refused_stores', 'found_full', 'evicted_cold', 'evicted_idle', 'expired',
    'recovered_workers', 'excluded', 'resets', 'renewals_for_memory', 'renewals_for_keys',
];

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
            is_array($content) => new self(implode(array_column(array_map(self::of(...), $content), 'markup'))),
            default => new self(htmlspecialchars((string) $content, ENT_QUOTES | ENT_SUBSTITUTE)),
        };
    }
}

/** A login is a signed cookie, so the page needs no session and survives a cleared cache. */
final class Access
{
    private const COOKIE = 'hearth_status';
    private const LIFETIME = 8 * 3600;
    private const ATTEMPTS_A_MINUTE = 10;

    public function __construct(private readonly string $passwordHash)
    {
    }

    public function isConfigured(): bool
    {
        return password_get_info($this->passwordHash)['algo'] !== null;
    }

    public function isLoggedIn(): bool
    {
        [$until, $nonce, $signature] = explode('.', text($_COOKIE, self::COOKIE), 3) + ['', '', ''];
        return $this->isConfigured() && (int) $until > time() && hash_equals($this->sign("$until.$nonce"), $signature);
    }

    public function token(): string
    {
        return $this->sign('form ' . text($_COOKIE, self::COOKIE));
    }

    /** Returns what went wrong, if anything. */
    public function logIn(string $password): ?string
    {
        $failures = 'hearth:failed-logins:' . text($_SERVER, 'REMOTE_ADDR');
        if (!function_exists('apcu_inc')) {
            return 'Nobody can log in while apcu_inc(), which counts the attempts, is in disable_functions.';
        } elseif (apcu_inc($failures, ttl: 60) > self::ATTEMPTS_A_MINUTE) {
            return 'Too many attempts. Try again in a minute.';
        } elseif (!$this->isConfigured() || !password_verify($password, $this->passwordHash)) {
            return 'That is not the password.';
        }
        if (function_exists('apcu_delete')) {
            apcu_delete($failures);
        }
        $login = (time() + self::LIFETIME) . '.' . bin2hex(random_bytes(12));
        $this->setCookie("$login.{$this->sign($login)}");
        return null;
    }

    public function logOut(): void
    {
        $this->setCookie('');
    }

    private function sign(string $text): string
    {
        return hash_hmac('sha256', $text, $this->passwordHash);
    }

    private function setCookie(string $value): void
    {
        $isSecure = !in_array(text($_SERVER, 'HTTPS'), ['', 'off'], true);
        setcookie(self::COOKIE, $value, ['httponly' => true, 'samesite' => 'Strict', 'secure' => $isSecure]);
    }
}

/** @param array<mixed> $source */
function text(array $source, string $name): string
{
    return is_string($source[$name] ?? null) ? $source[$name] : '';
}

/** With control characters and bytes that are not UTF-8 spelled out. */
function printable(string $bytes, string $allowed = ''): string
{
    $unprintable = preg_match('//u', $bytes) ? '/[\x00-\x1f\x7f]/' : '/[^\x20-\x7e]/';
    $spell = static fn (array $byte): string => str_contains($allowed, $byte[0]) ? $byte[0] : '\x' . bin2hex($byte[0]);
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

/** @param array<string, string|int|null> $changes */
function url(array $changes): string
{
    $kept = array_intersect_key($_GET, array_flip(['tab', 'q', 'order', 'page', 'under']));
    $isGiven = static fn (mixed $value): bool => is_scalar($value) && $value !== '';
    return '?' . http_build_query(array_filter($changes + $kept, $isGiven));
}

/**
 * Both caches' totals. Those of the stock OPcache stand in while it is caching the scripts.
 *
 * @return array<string, mixed>
 */
function figures(): array
{
    $facts = Facts::gather();
    $public = static fn (Finding $finding): array => [
        'id' => $finding->id, 'problem' => $finding->problem, 'fix' => $finding->fix, 'setting' => $finding->setting,
    ];
    return $facts->status + ['checks' => array_map($public, Finding::all($facts))];
}

/** @param array<string, mixed> $figures */
function prometheus(array $figures): string
{
    $lines = "# TYPE hearth_failed_checks gauge\nhearth_failed_checks " . count($figures['checks']) . "\n";
    $isNumber = static fn (mixed $figure): bool => !is_string($figure);
    foreach (['user_cache', 'script_cache'] as $cache) {
        foreach (array_filter($figures[$cache], $isNumber) as $name => $figure) {
            [$suffix, $type] = in_array($name, COUNTERS, true) ? ['_total', 'counter'] : ['', 'gauge'];
            $metric = "hearth_{$cache}_$name$suffix";
            $lines .= "# TYPE $metric $type\n$metric " . (int) $figure . "\n";
        }
    }
    return $lines;
}

function card(string $title, mixed ...$content): Html
{
    return Html::tag('section', ['class' => 'card'], Html::tag('h2', [], $title), $content);
}

function note(string $text): Html
{
    return Html::tag('p', ['class' => 'note'], $text);
}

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

function forbidden(string $function): Html
{
    return note("Not shown, because disable_functions forbids what $function() does.");
}

/** @param array<string, mixed> $user */
function userCard(array $user): Html
{
    if (!$user['enabled']) {
        return card('User cache', note('Disabled.'));
    } elseif (!isset($user['hits'])) {
        return card('User cache', forbidden('apcu_cache_info'));
    }
    $map = function_exists('hearth_memory_map') ? hearth_memory_map(240) : null;
    $cell = static fn (float $used, int $at): Html => Html::tag('rect', [
        'x' => $at % 48, 'y' => intdiv($at, 48), 'width' => 0.86, 'height' => 0.86, 'rx' => 0.16,
        'fill-opacity' => round(0.12 + 0.88 * $used, 2), 'class' => $used > 0 ? 'c0' : 'free',
    ]);
    return card('User cache', [
        facts('headline', [
            'Hit rate' => percent($user['hits'], $user['hits'] + $user['misses']), 'Entries' => $user['entries'],
            'of ' . bytes($user['total_bytes'])
                => percent($user['total_bytes'] - $user['free_bytes'], $user['total_bytes']),
        ]),
        bar([
            'Values' => $user['used_bytes'] - $user['lendable_array_bytes'],
            'Arrays ready to lend' => $user['lendable_array_bytes'], 'Index' => $user['index_bytes'],
            'Deleted, in use' => $user['retired_bytes'],
        ], $user['total_bytes']),
        chart('user_cache'),
        facts('details', [
            'Cache-full count' => $user['found_full'], 'Refused stores' => $user['refused_stores'],
            'Evicted as cold' => $user['evicted_cold'], 'Evicted as idle' => $user['evicted_idle'],
            'Expired' => $user['expired'], 'Workers' => $user['workers'],
            ...($map === null ? [] : [
                'Free blocks' => $map['free_blocks'], 'Largest free block' => bytes($map['largest_free_block']),
            ]),
        ]),
        $map === null ? '' : Html::tag('svg', ['class' => 'map', 'viewBox' => '0 0 47.86 4.86', 'role' => 'img'], [
            Html::tag('title', [], 'Fragmentation map: darker is fuller'),
            array_map($cell, $map['used'], array_keys($map['used'])),
        ]),
    ]);
}

/** @param array<string, mixed> $code */
function scriptCard(array $code): Html
{
    if (!$code['enabled']) {
        return card('Script cache', note('Disabled.'));
    } elseif (!isset($code['hits'])) {
        return card('Script cache', note('opcache.restrict_api or disable_functions keeps this page from it.'));
    }
    return card($code['state'] === 'enabled' ? 'Script cache' : 'Script cache (OPcache)', [
        facts('headline', [
            'Hit rate' => percent($code['hits'], $code['hits'] + $code['misses']), 'Scripts' => $code['scripts'],
            'of ' . bytes($code['total_bytes'])
                => percent($code['total_bytes'] - $code['free_bytes'], $code['total_bytes']),
        ]),
        bar(['Code and strings' => $code['used_bytes'], 'Outdated' => $code['wasted_bytes']], $code['total_bytes']),
        chart('script_cache'),
        facts('details', [
            'Cache-full count' => $code['renewals_for_memory'] + $code['renewals_for_keys'],
            'Resets' => $code['resets'], 'Keys' => $code['keys'], 'Key limit' => $code['max_keys'],
            ...($code['state'] !== 'enabled' ? [] : [
                'Shared strings' => $code['strings'], 'Their size' => bytes($code['string_bytes']),
                'Generations in use' => $code['generations'], 'Excluded includes' => $code['excluded'],
            ]),
        ]),
    ]);
}

function overview(): Html
{
    $figures = figures();
    $advice = static fn (array $check): Html
        => Html::tag('li', [], "$check[problem] $check[fix]");
    return Html::of([
        $figures['checks']
            ? Html::tag('ul', ['class' => 'health warn'], array_map($advice, $figures['checks']))
            : Html::tag('p', ['class' => 'health good'], 'All health checks pass.'),
        Html::tag('div', ['class' => 'pair'], userCard($figures['user_cache']), scriptCard($figures['script_cache'])),
    ]);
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
 * @param array<string, string> $columns headings by the order that they choose, or by a number for none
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

function page(): int
{
    return min(max((int) text($_GET, 'page'), 1), 1_000_000);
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

/** A plain value as PHP would write it, until the budget is spent. */
function export(mixed $value, int &$budget, string $indent = ''): string
{
    if (!is_array($value)) {
        $text = is_string($value) ? '"' . substr($value, 0, max($budget, 0)) . '"' : var_export($value, true);
        $budget -= strlen($text) + strlen($indent) + 4;
        return $text;
    }
    $text = '';
    foreach ($value as $key => $element) {
        if ($budget <= 0) {
            break;
        }
        $text .= "\n$indent  " . export($key, $budget, $indent) . ' => ' . export($element, $budget, "$indent  ") . ',';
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
    $row = static fn (array $group): array => [
        $group['prefix'] === $under
            ? Html::tag('i', [], printable($under), '(other keys)')
            : Html::tag('a', ['href' => url(['under' => $group['prefix']])], printable($group['prefix'])),
        Html::tag('meter', ['value' => $group['size'], 'max' => $groups[0]['size']]),
        number_format($group['entries']), bytes($group['size']),
    ];
    return card('Memory by key prefix', [
        table(['Prefix', '', 'Entries', 'Size'], array_map($row, $groups)),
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
    $order = isset($columns[text($_GET, 'order')]) ? text($_GET, 'order') : 'size';
    $found = hearth_entries(text($_GET, 'q'), $order, (page() - 1) * PAGE_SIZE, PAGE_SIZE);
    $row = static fn (array $entry): array => [
        Html::tag('a', ['href' => url([]) . '&key=' . rawurlencode($entry['key'])], printable($entry['key'])),
        bytes($entry['size']), number_format($entry['hits']), duration(time() - $entry['created']),
        duration(time() - $entry['accessed']),
        $entry['ttl'] === 0 ? 'never' : duration($entry['ttl'] - (time() - $entry['created'])),
        action($access, 'delete', 'Delete', $entry['key']),
    ];
    $table = table([...$columns, ''], array_map($row, $found['entries']), $order);
    return Html::of([
        isset($_GET['key']) ? valueCard($access, text($_GET, 'key')) : '',
        listing('entries', $found['total'], $table, action($access, 'clear', 'Clear all', '', 'Delete every entry?')),
        prefixCard(),
    ]);
}

function scripts(Access $access): Html
{
    $status = function_exists('opcache_get_status') ? @opcache_get_status() : false;
    if (!isset($status['scripts'])) {
        return card('Scripts', note('The script cache is off, or opcache.restrict_api or disable_functions hides it.'));
    }
    $columns = [
        'full_path' => 'Path', 'memory_consumption' => 'Size', 'hits' => 'Hits', 'last_used_timestamp' => 'Idle',
    ];
    $order = isset($columns[text($_GET, 'order')]) ? text($_GET, 'order') : 'hits';
    $matches = static fn (array $script): bool => str_contains($script['full_path'], text($_GET, 'q'));
    $found = array_filter($status['scripts'], $matches);
    $direction = $order === 'full_path' ? 1 : -1;
    usort($found, static fn (array $a, array $b): int => ($a[$order] <=> $b[$order]) * $direction);
    $row = static fn (array $script): array => [
        printable($script['full_path']), bytes($script['memory_consumption']), number_format($script['hits']),
        duration(time() - $script['last_used_timestamp']),
        action($access, 'invalidate', 'Invalidate', $script['full_path']),
    ];
    $rows = array_map($row, array_slice($found, (page() - 1) * PAGE_SIZE, PAGE_SIZE));
    $reset = action($access, 'reset', 'Reset', '', 'Compile every script again?');
    return listing('scripts', count($found), table([...$columns, ''], $rows, $order), $reset);
}

function settings(): Html
{
    if (!function_exists('ini_get_all')) {
        return card('Settings', forbidden('ini_get_all'));
    }
    $section = static function (string $module): Html {
        $values = ini_get_all(strtolower($module), false);
        $row = static fn (string $name, ?string $value): array => [$name, printable($value ?? '')];
        return card($module, table(['Setting', 'Value'], array_map($row, array_keys($values), $values)));
    };
    return Html::of(array_map($section, array_filter(['Hearth', 'APCu', 'Zend OPcache'], 'extension_loaded')));
}

function login(Access $access): Html
{
    if (!$access->isConfigured()) {
        return card('No password is set', note(
            'Until there is one, this page shows no key, value or path, and changes nothing. '
            . 'The comment at the top of its file says how to set one.'
        ));
    }
    $password = ['type' => 'password', 'name' => 'password', 'aria-label' => 'Password', 'placeholder' => 'Password'];
    $password += ['autocomplete' => 'current-password', 'required' => true, 'autofocus' => true];
    return card('Log in', Html::tag('form', ['method' => 'post', 'action' => url([])], [
        Html::tag('input', $password),
        Html::tag('button', ['name' => 'action', 'value' => 'login'], 'Log in'),
    ]));
}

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
        'logout' => $access->logOut() === null,
        default => false,
    };
    return $done ? null : 'That could not be done.';
}

if (!function_exists('hearth_status')) {
    http_response_code(503);
    exit(extension_loaded('hearth')
        ? 'This page needs hearth_status(), which is in disable_functions.'
        : 'Hearth is not loaded. Add extension=hearth to php.ini.');
}
if (is_file(__DIR__ . '/apc.conf.php')) {
    require __DIR__ . '/apc.conf.php';
}
$setting = 'HEARTH_STATUS_PASSWORD_HASH';
$access = new Access((string) (defined($setting) ? constant($setting) : getenv($setting)));
$nonce = bin2hex(random_bytes(12));
header('Cache-Control: no-store');
header('X-Content-Type-Options: nosniff');
header('Referrer-Policy: no-referrer');
header("Content-Security-Policy: default-src 'none'; style-src 'nonce-$nonce'; script-src 'nonce-$nonce'; "
    . "img-src data:; connect-src 'self'; form-action 'self'; frame-ancestors 'none'; base-uri 'none'");

$problem = null;
if (text($_SERVER, 'REQUEST_METHOD') === 'POST') {
    $problem = act($access);
    http_response_code($problem === null ? 303 : 403);
    if ($problem === null) {
        header('Location: ' . url([]));
        exit;
    }
} elseif (text($_GET, 'format') === 'json') {
    header('Content-Type: application/json');
    exit(json_encode(figures(), JSON_PRETTY_PRINT));
} elseif (text($_GET, 'format') === 'prometheus') {
    header('Content-Type: text/plain; version=0.0.4');
    exit(prometheus(figures()));
}

$tab = isset(TABS[text($_GET, 'tab')]) ? text($_GET, 'tab') : '';
$tabLink = static fn (string $name, string $label): Html
    => Html::tag('a', [
        'href' => $name ? "?tab=$name" : '?',
        'aria-current' => $name === $tab ? 'page' : false,
    ], $label);
$body = Html::of([
    Html::tag('header', [], [
        Html::tag('h1', [], 'Hearth ', Html::tag('small', [], (string) phpversion('hearth'))),
        Html::tag('nav', [], array_map($tabLink, array_keys(TABS), TABS)),
        $access->isLoggedIn() ? action($access, 'logout', 'Log out') : '',
    ]),
    Html::tag('main', [], [
        $problem === null ? '' : Html::tag('p', ['class' => 'health warn', 'role' => 'alert'], $problem),
        match (true) {
            $tab === '' => overview(),
            !$access->isLoggedIn() => login($access),
            $tab === 'entries' => entries($access),
            $tab === 'scripts' => scripts($access),
            default => settings(),
        },
    ]),
    Html::tag('footer', [], 'The same figures as ', [
        Html::tag('a', ['href' => '?format=json'], 'JSON'), ' and for ',
        Html::tag('a', ['href' => '?format=prometheus'], 'Prometheus'),
    ]),
]);
header('Content-Type: text/html; charset=utf-8');
?>
<!doctype html>
<html lang="en">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>Hearth: <?= TABS[$tab] ?></title>
<link rel="icon" href="data:,">
<style nonce="<?= $nonce ?>">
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
</style>
<?= $body->markup ?>
<script nonce="<?= $nonce ?>">
for (const form of document.querySelectorAll('form[data-confirm]')) {
    form.addEventListener('submit', event => confirm(form.dataset.confirm) || event.preventDefault());
}

const charts = [...document.querySelectorAll('figure')].map(figure => ({figure, rates: [[], []]}));
let before;

function draw({figure, rates}, now) {
    const cache = figure.dataset.cache;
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
</script>
