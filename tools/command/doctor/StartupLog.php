<?php

declare(strict_types=1);

namespace Hearth\Command;

use Hearth\Checks\Finding;
use Hearth\Checks\Warnings;

/** What a PHP printed while it started. It has what the extension cannot remember: PHP's own errors, and fatal ones. */
final class StartupLog
{
    /** @var list<string> */
    private readonly array $errors;

    public function __construct(string $text)
    {
        $error = '/(?:PHP(?: Warning| Fatal error| Parse error)?|ERROR): +(.*?)(?: in Unknown on line 0)?$/m';
        preg_match_all($error, $text, $found);
        $this->errors = array_values(array_unique($found[1]));
    }

    /** @return list<Finding> */
    public function findings(bool $hasStarted): array
    {
        if (!$hasStarted) {
            $detail = implode('. ', $this->errors);
            $fix = 'Remove the cause before the server is restarted';
            // A preload script is the only code that runs so early, and its errors do not name the setting.
            $script = str_contains($detail, 'FPM initialization failed') ? [] : ['opcache.preload'];
            $culprits = [...Warnings::culpritsIn($detail), ...$script];
            return [new Finding('no-start', 'PHP does not start.', $fix, $culprits, detail: $detail)];
        }
        $findings = [];
        foreach ($this->errors as $error) {
            if (str_starts_with($error, 'syntax error')) {
                $problem = 'PHP stops reading an ini file at a mistake.';
                $findings[] = new Finding('ini-syntax', $problem, 'Correct the line', detail: $error);
            } elseif (preg_match("/(dynamic library|Zend extension) '[^']*hearth/", $error)) {
                $fix = 'Install Hearth for this version of PHP, and load it with extension=hearth';
                $problem = 'PHP cannot load Hearth.';
                $findings[] = new Finding('no-library', $problem, $fix, ['extension=hearth'], detail: $error);
            }
        }
        return $findings;
    }
}
