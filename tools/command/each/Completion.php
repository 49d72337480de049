<?php

declare(strict_types=1);

namespace Hearth\Command;

/** `hearth completion`. The script is made from the subcommands as they are, and runs no PHP itself. */
final class Completion implements Command
{
    public function usage(): Usage
    {
        return new Usage('completion', ['' => 'Print the completion script for bash']);
    }

    public function run(Arguments $arguments): Result
    {
        $names = static fn (Option ...$options): array
            => array_map(static fn (Option $option): string => "--$option->name", $options);
        $cases = '';
        foreach (Program::commands() as $name => $command) {
            $usage = $command->usage();
            $own = implode(' ', $names(...$usage->options));
            $paths = self::pathsFor(implode(' ', array_keys($usage->forms)));
            $cases .= "    $name) options+=' $own' paths=$paths ;;\n";
        }
        $valued = array_filter(Program::options(), static fn (Option $option): bool => $option->value !== '');
        $values = '';
        foreach ($valued as $option) {
            $values .= "    --$option->name) paths=" . self::pathsFor($option->value) . " ;;\n";
        }
        $script = strtr((string) file_get_contents(__DIR__ . '/completion.bash'), [
            '@COMMANDS@' => implode(' ', array_keys(Program::commands())),
            '@COMMON@' => implode(' ', $names(...Program::commonOptions())),
            '@VALUED@' => implode(' ', $names(...array_values($valued))),
            "    # @CASES@\n" => $cases,
            "    # @VALUES@\n" => $values,
        ]);
        return new Result($script, $script);
    }

    /** The action of bash's `compgen` that completes what the help calls so. */
    private static function pathsFor(string $placeholders): string
    {
        return match (true) {
            preg_match('/FILE|PATH|SOCKET/', $placeholders) === 1 => 'file',
            str_contains($placeholders, 'FOLDER') => 'directory',
            default => '',
        };
    }
}
