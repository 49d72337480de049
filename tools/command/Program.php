<?php

declare(strict_types=1);

namespace Hearth\Command;

use Throwable;

/** From a command line to an exit status. */
final class Program
{
    private const INTRODUCTION = <<<'TEXT'
        Usage: hearth [OPTIONS] COMMAND

        Checks an installation of Hearth, and reads and changes the cache that PHP keeps in a named segment.
        TEXT;

    /** @param list<string> $line */
    public static function main(array $line): int
    {
        self::failOnWarningsAndSignals();
        try {
            return self::run(Arguments::parse($line, self::options()));
        } catch (Throwable $error) {
            $status = $error instanceof Failure ? $error->status : Failure::FAILED;
            Console::warn($error->getMessage());
            fwrite(STDERR, $status === Failure::USAGE ? "Try hearth --help.\n" : '');
            if (in_array('--json', $line, true)) {
                echo Console::json(['error' => $error->getMessage()]);
            }
            return $status;
        }
    }

    /** @return array<string, Command> by name, in alphabetical order */
    public static function commands(): array
    {
        $commands = [];
        foreach (get_declared_classes() as $class) {
            if (is_subclass_of($class, Command::class)) {
                // @mago-expect analysis:unsafe-instantiation
                $command = new $class();
                $commands[$command->usage()->name] = $command;
            }
        }
        ksort($commands);
        return $commands;
    }

    /** @return list<Option> those that every subcommand takes */
    public static function commonOptions(): array
    {
        return [
            new Option('segment', 'PATH', "The segment, instead of php.ini's hearth.segment"),
            new Option('namespace', 'NAME', 'The keys of the pools with this hearth.namespace'),
            new Option('json', '', 'Print the result as JSON'),
            new Option('help', '', 'Show this text'),
        ];
    }

    /** @return array<string, Option> */
    public static function options(): array
    {
        $own = array_map(static fn (Command $command): array => $command->usage()->options, self::commands());
        return array_column(array_merge(self::commonOptions(), ...array_values($own)), null, 'name');
    }

    private static function run(Arguments $arguments): int
    {
        if ($arguments->has('help') || in_array($arguments->command, ['-h', 'help'], true)) {
            Console::print(self::help());
            return 0;
        }
        $name = $arguments->command ?? throw new Failure('no command is given', Failure::USAGE);
        // A URL without its command may hold a password.
        $shown = (string) preg_replace('~(?<=://).*@~s', '', $name);
        $command = self::commands()[$name] ?? throw new Failure("there is no command \"$shown\"", Failure::USAGE);
        $command->usage()->check($arguments, self::commonOptions());
        $result = $command->run($arguments);
        Console::print($arguments->has('json') ? Console::json($result->data) : $result->text);
        return $result->status;
    }

    private static function help(): string
    {
        $row = static fn (string $left, string $right): string => sprintf("  %-22s %s\n", trim($left), $right);
        $text = self::INTRODUCTION . "\n\nCommands:\n";
        foreach (self::commands() as $name => $command) {
            foreach ($command->usage()->forms as $form => $purpose) {
                $text .= $row("$name $form", $purpose);
            }
        }
        $text .= "\nOptions:\n";
        foreach (self::options() as $name => $option) {
            $text .= $option->replacesArguments ? '' : $row("--$name $option->value", $option->help);
        }
        return $text . $row('--', 'Take all that follows as arguments')
            . "\nExit status: 0 done, 1 not found, failed or unhealthy, 2 wrong usage, 3 no usable segment or pool.\n";
    }

    /** Both end the work by an exception, so that its temporary files and processes go too. */
    private static function failOnWarningsAndSignals(): void
    {
        error_reporting(E_ALL);
        set_error_handler(static function (int $level, string $message): bool {
            return (error_reporting() & $level) !== 0 && throw new Failure($message);
        }, E_WARNING);
        if (function_exists('pcntl_signal') && function_exists('pcntl_async_signals')) {
            pcntl_async_signals(true);
            $stop = static function (int $signal): never {
                throw new Failure('interrupted', 128 + $signal);
            };
            foreach ([SIGINT, SIGTERM] as $signal) {
                pcntl_signal($signal, $stop, restart_syscalls: false);
            }
        }
    }
}
