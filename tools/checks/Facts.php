<?php

declare(strict_types=1);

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
