<?php

declare(strict_types=1);

namespace Hearth\Command;

use Closure;

/**
 * Starts a PHP of its own on an installation's files, to learn what the next restart would bring.
 *
 * That PHP keeps out of the real one's way: it has its own socket and log, and it creates no segment that stays.
 */
final class Rehearsal
{
    /** Only a trace of start-up is wanted, and none of the site's own code. */
    private const SETTINGS = [
        'display_errors' => '0', 'html_errors' => '0', 'log_errors' => '1', 'error_log' => '',
        'error_reporting' => '-1', 'auto_prepend_file' => '', 'auto_append_file' => '',
        'open_basedir' => '', 'doc_root' => '',
    ];

    /** The lines of a pool that bear on the caches, or on its preload script. */
    private const OF_POOLS = '/^(php_\w+\[|env\[|(user|group|clear_env)\b)/i';

    /** @var list<Line> */
    private readonly array $lines;
    private readonly string $folder;
    /** The segment that does not exist yet, and the file that is made in its place. */
    private readonly ?string $segment;
    private readonly string $standIn;

    public function __construct(private readonly Installation $installation)
    {
        $this->lines = Line::ofPhp($installation->iniFiles);
        $name = 'hearth-doctor-' . bin2hex(random_bytes(6));
        $this->folder = sys_get_temp_dir() . "/$name";
        // The command line's own has been made by this very process.
        $segment = $installation->kind === 'cli' ? '' : Line::last($this->lines, 'hearth.segment')->value ?? '';
        $isYetToBeMade = $segment !== '' && !file_exists($segment) && !is_link($segment) && is_dir(dirname($segment));
        $this->segment = $isYetToBeMade ? $segment : null;
        $this->standIn = dirname($segment) . "/.$name";
    }

    /** @return list<Examination> one for each pool */
    public function run(): array
    {
        mkdir($this->folder, 0o700);
        try {
            $fpm = $this->installation->fpm;
            $answers = $fpm === null ? $this->askCommand() : $this->askPools($fpm);
            $log = (string) file_get_contents("$this->folder/log");
        } finally {
            $made = [...glob("$this->folder/*") ?: [], ...($this->segment === null ? [] : [$this->standIn])];
            array_map(static fn (string $file): bool => @unlink($file), $made);
            rmdir($this->folder);
        }
        $log = new StartupLog($this->named($log));
        $examinations = [];
        foreach ($answers ?: ['' => null] as $pool => $answer) {
            $findings = [...$this->installation->unreadableFiles(), ...$log->findings(hasStarted: $answer !== null)];
            $poolLines = $this->installation->fpm->pools[$pool] ?? [];
            $examinations[] = new Examination(
                $this->installation->kind,
                $this->installation->title,
                $answer?->facts->withWarnings($this->named(...)),
                new Whereabouts($this->installation->iniFiles, $poolLines),
                $findings,
            );
        }
        return $examinations;
    }

    /** @return array<int|string, Answer> nothing if it does not start */
    private function askCommand(): array
    {
        $isCommand = $this->installation->kind === 'cli';
        $asServer = $isCommand ? [] : Php::defining(['apc.enable_cli' => '1', 'opcache.enable_cli' => '1']);
        $probe = new Probe($isCommand ? ['command' => true] : []);
        $answer = $probe->answerIn($probe->in($this->folder, function (string $script) use ($asServer): string {
            $this->during([...$asServer, $script], static fn (): bool => false, static fn (): array => []);
            return (string) file_get_contents("$this->folder/log");
        }));
        return $answer === null ? [] : ['' => $answer];
    }

    /** @return array<int|string, Answer> by pool. Nothing if it does not start */
    private function askPools(FpmConfiguration $fpm): array
    {
        [$text, $pools] = ["[global]\nerror_log='$this->folder/log'\n", []];
        foreach ($fpm->pools as $name => $lines) {
            $pool = $pools[$name] = new Pool("$this->folder/" . count($pools));
            $text .= "[$name]\nlisten='$pool->address'\npm=ondemand\npm.max_children=1\npm.max_requests=1\n";
            foreach ($lines as $line) {
                $isKept = preg_match(self::OF_POOLS, $line->text) && !isset(self::SETTINGS[$line->name]);
                $text .= $isKept ? "$line->text\n" : '';
            }
        }
        file_put_contents("$this->folder/conf", $text);
        return $this->during(
            ['--nodaemonize', '--allow-to-run-as-root', '--fpm-config', "$this->folder/conf"],
            fn (): bool => str_contains((string) file_get_contents("$this->folder/log"), 'ready to handle connections'),
            static fn (): array => array_map(static fn (Pool $pool): Answer => $pool->askWhenSettled(), $pools),
        );
    }

    /**
     * Runs PHP until it ends, or else until it `$isReady` and has been asked.
     *
     * @param list<string> $arguments
     * @param Closure(): bool $isReady
     * @param Closure(): array<int|string, Answer> $ask
     * @return array<int|string, Answer>
     */
    private function during(array $arguments, Closure $isReady, Closure $ask): array
    {
        $settings = self::SETTINGS + ($this->segment === null ? [] : ['hearth.segment' => $this->standIn]);
        // With these it would report to systemd in the caller's name, or take over a master's sockets.
        $variables = $this->installation->environment + getenv();
        unset($variables['NOTIFY_SOCKET'], $variables['FPM_SOCKETS']);
        $assignment = static fn (int|string $name, string $value): string => "$name=$value";
        [$log, $pipes] = [fopen("$this->folder/log", 'a') ?: throw new Failure('no log can be written'), []];
        // @mago-expect analysis:invalid-argument
        $process = proc_open(
            [...$this->installation->command, ...Php::defining($settings), ...$arguments],
            [['file', '/dev/null', 'r'], $log, $log],
            $pipes,
            // Given by name, an empty one would be dropped, and an empty PHP_INI_SCAN_DIR means something.
            env_vars: array_map($assignment, array_keys($variables), $variables),
        ) ?: throw new Failure("{$this->installation->command[0]} cannot be started");
        try {
            for ($until = time() + 120; proc_get_status($process)['running']; usleep(5000)) {
                if ($isReady()) {
                    return $ask();
                } elseif (time() > $until) {
                    throw new Failure("{$this->installation->title} has not started in two minutes");
                }
            }
            return [];
        } finally {
            if (proc_get_status($process)['running']) {
                proc_terminate($process);
            }
            proc_close($process);
        }
    }

    /** With the real segment's name for that of its stand-in. */
    private function named(string $text): string
    {
        return $this->segment === null ? $text : str_replace($this->standIn, $this->segment, $text);
    }
}
