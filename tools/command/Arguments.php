<?php

declare(strict_types=1);

namespace Hearth\Command;

/** The command line, taken apart. Options may stand anywhere. */
final class Arguments
{
    /**
     * @param list<string> $words those that follow the subcommand's name
     * @param array<string, list<string>> $options every value that each was given
     */
    private function __construct(
        public readonly ?string $command,
        public readonly array $words,
        public readonly array $options,
    ) {
    }

    /**
     * @param list<string> $line
     * @param array<string, Option> $known
     */
    public static function parse(array $line, array $known): self
    {
        [$words, $options] = [[], []];
        while (($word = array_shift($line)) !== null && $word !== '--') {
            if (!str_starts_with($word, '--')) {
                $words[] = $word;
                continue;
            }
            $parts = explode('=', substr($word, 2), 2);
            [$name, $value] = [$parts[0], $parts[1] ?? null];
            $option = $known[$name] ?? throw new Failure("there is no option --$name", Failure::USAGE);
            if ($option->value === '') {
                $options[$name][] = $value === null ? '' : throw new Failure("--$name takes no value", Failure::USAGE);
            } else {
                $value ??= array_shift($line);
                $options[$name][] = $value ?? throw new Failure("--$name needs a value", Failure::USAGE);
            }
        }
        $words = [...$words, ...$line];
        return new self($words[0] ?? null, array_slice($words, 1), $options);
    }

    public function has(string $option): bool
    {
        return isset($this->options[$option]);
    }

    /** The last that it was given. */
    public function value(string $option): ?string
    {
        return array_reverse($this->options[$option] ?? [])[0] ?? null;
    }

    public function word(int $index): string
    {
        return $this->words[$index] ?? '';
    }
}
