<?php

declare(strict_types=1);

namespace Hearth\Command;

/** A running pool of PHP-FPM. It runs only files, so a Probe is put where it can read it. */
final class Pool
{
    /** @param string|null $folder for the script, as `HERE` or `HERE:THERE` */
    public function __construct(public readonly string $address, private readonly ?string $folder = null)
    {
    }

    /** @return list<Option> */
    public static function options(): array
    {
        return [
            new Option('fpm', 'SOCKET', 'For doctor, status and invalidate: ask the pool at this path or HOST:PORT'),
            new Option('script-dir', 'FOLDER', 'With --fpm: where the pool can read a script. HERE:THERE in a chroot'),
        ];
    }

    /** @return list<self> */
    public static function given(Arguments $arguments): array
    {
        [$addresses, $folder] = [$arguments->options['fpm'] ?? [], $arguments->value('script-dir')];
        if (in_array('', [...$addresses, $folder], true) || ($addresses === [] && $folder !== null)) {
            throw new Failure('--fpm needs a socket, and --script-dir needs a folder and --fpm', Failure::USAGE);
        }
        return array_map(static fn (string $address): self => new self($address, $folder), $addresses);
    }

    /** Its answer once no preload script is running, or else after default_socket_timeout. */
    public function askWhenSettled(): Answer
    {
        $until = time() + (int) ini_get('default_socket_timeout');
        $answer = $this->ask(new Probe());
        for ($pause = 20_000; $answer->facts->isPreloading() && time() < $until; $pause = min(2 * $pause, 500_000)) {
            usleep($pause);
            $answer = $this->ask(new Probe());
        }
        return $answer;
    }

    public function ask(Probe $probe): Answer
    {
        // A service with a private /tmp still shares /dev/shm.
        $usual = array_filter(['/dev/shm', sys_get_temp_dir()], static fn (string $path): bool => @is_writable($path));
        $output = '';
        foreach ($this->folder === null ? $usual : [$this->folder] as $folder) {
            $names = explode(':', $folder, 2);
            $there = rtrim($names[1] ?? (string) realpath($folder), '/');
            $request = fn (string $path): string => FastCgi::get($this->address, "$there/" . basename($path));
            $answer = $probe->answerIn($output = $probe->in($names[0], $request));
            if ($answer !== null) {
                return $answer;
            }
        }
        $said = substr(trim((string) preg_replace('/\s+/', ' ', (string) strstr($output, "\r\n\r\n"))), 0, 300);
        throw new Failure(
            "$this->address has not run the script that it was given, and says \"$said\". With open_basedir, a chroot "
            . 'or a container, name a folder that it can read with --script-dir',
            Failure::UNREACHABLE,
        );
    }
}
