<?php

declare(strict_types=1);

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
                // @mago-expect analysis:unsafe-instantiation
                array_push($findings, ...(new $class())->run($facts));
            }
        }
        return $findings;
    }
}
