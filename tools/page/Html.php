<?php

declare(strict_types=1);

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
