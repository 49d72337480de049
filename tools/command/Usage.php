<?php

declare(strict_types=1);

namespace Hearth\Command;

/** How a subcommand is called. */
final class Usage
{
    /**
     * @param array<string, string> $forms each way to write its arguments, and what it then does
     * @param list<Option> $options
     */
    public function __construct(
        public readonly string $name,
        public readonly array $forms,
        public readonly int $least = 0,
        public readonly int $most = 0,
        public readonly array $options = [],
    ) {
    }

    /** @param list<Option> $common */
    public function check(Arguments $arguments, array $common): void
    {
        [$least, $most] = [$this->least, $this->most];
        $allowed = array_column([...$common, ...$this->options], null, 'name');
        foreach (array_keys($arguments->options) as $name) {
            $option = $allowed[$name] ?? throw new Failure("$this->name takes no --$name", Failure::USAGE);
            [$least, $most] = $option->replacesArguments ? [0, 0] : [$least, $most];
        }
        if (count($arguments->words) < $least || count($arguments->words) > $most) {
            throw new Failure("wrong number of arguments for $this->name", Failure::USAGE);
        }
    }
}
