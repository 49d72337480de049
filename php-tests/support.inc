<?php

/** Helpers for the .phpt tests. */

declare(strict_types=1);

function show(mixed ...$values): void
{
    $flags = JSON_UNESCAPED_SLASHES | JSON_PRESERVE_ZERO_FRACTION | JSON_THROW_ON_ERROR;
    echo implode(' ', array_map(static fn (mixed $value) => json_encode($value, $flags), $values)), "\n";
}

/** Shows what the code returns or throws. */
function attempt(Closure $code): void
{
    try {
        show($code());
    } catch (Throwable $thrown) {
        echo get_class($thrown), ': ', $thrown->getMessage(), "\n";
    }
}

/** Starts a child that shares the caches. It ends itself if it hangs. */
function spawn(Closure $code): int
{
    $pid = pcntl_fork();
    if ($pid === 0) {
        pcntl_alarm(50);
        $code();
        exit(0);
    }
    return $pid > 0 ? $pid : throw new RuntimeException('fork failed');
}

function join_all(int ...$children): void
{
    foreach ($children as $pid) {
        pcntl_waitpid($pid, $status);
        if ($status !== 0) {
            echo "a child ended with status $status\n";
        }
    }
}

function in_child(Closure $code): void
{
    join_all(spawn($code));
}

function await_key(string $key): void
{
    for ($until = time() + 30; !apcu_exists($key); usleep(500)) {
        time() < $until || throw new RuntimeException("$key never came");
    }
}

/** Empties the cache and overwrites all of its memory. */
function refill(): void
{
    apcu_clear_cache();
    for ($number = 0; $number < apcu_sma_info(true)['seg_size'] / 500; $number++) {
        apcu_store("filler:$number", str_repeat('#', 1000));
    }
}

/** A path in a directory that goes when the test ends. With `$text`, the file is written. */
function scratch(string $name, ?string $text = null): string
{
    static $folder = null;
    if ($folder === null) {
        mkdir($folder = realpath(sys_get_temp_dir()) . '/hearth-' . bin2hex(random_bytes(8)));
        $owner = getmypid();
        register_shutdown_function(static fn () => getmypid() === $owner && exec('rm -rf ' . escapeshellarg($folder)));
    }
    is_dir(dirname("$folder/$name")) || mkdir(dirname("$folder/$name"), recursive: true);
    $text === null || file_put_contents("$folder/$name", $text);
    return "$folder/$name";
}

/** What a new PHP, configured like this one but for `$settings`, prints for `$code`. */
function php(array $settings, string $code, array $arguments = []): string
{
    $command = [PHP_BINARY, '-d', 'display_errors=stdout', '-d', 'display_startup_errors=1', '-d', 'log_errors=0'];
    foreach ($settings as $setting) {
        array_push($command, '-d', $setting);
    }
    $script = scratch('run-' . md5($code) . '.php', "<?php require '" . __FILE__ . "'; $code");
    $streams = [1 => ['pipe', 'w'], 2 => ['redirect', 1]];
    // A thread-safe PHP does not pass its working directory on by itself.
    $process = proc_open([...$command, $script, ...$arguments], $streams, $pipes, getcwd() ?: null);
    $output = preg_replace('/\n+/', "\n", trim(stream_get_contents($pipes[1])));
    proc_close($process);
    return "$output\n";
}

/**
 * Runs code in new PHPs: one that fills a file cache, one that reads it, and one that reads it after a reset.
 * It prints nothing if each prints `$expected`, and the readers save nothing more.
 */
function check_through_the_file_cache(string $code, string $expected): void
{
    $folder = dirname(scratch('file-cache-' . md5($code) . '/.'));
    $code = "getenv('RESET') && opcache_reset(); $code";
    $figures = '$figures = hearth_status()["script_cache"]; show($figures["file_cache_writes"] > 0);';
    foreach ([['', 'true'], ['', 'false'], ['1', 'false']] as [$reset, $saves]) {
        putenv("RESET=$reset");
        $output = php(["opcache.file_cache=$folder", 'opcache.file_cache_only=1'], $code . $figures);
        echo $output === "$expected$saves\n" ? '' : "Through the file cache:\n$output";
    }
}

/** How often a script has been served from the cache, or null if it is not cached. */
function script_hits(string $path): ?int
{
    return opcache_get_status()['scripts'][$path]['hits'] ?? null;
}
