<?php

declare(strict_types=1);

namespace Hearth\Command;

use Closure;
use Hearth\Checks\Facts;

/** A script that makes another PHP do a job and give an Answer. It exists for as long as that takes. */
final class Probe
{
    /** Sets the answer apart from warnings, and from what an auto_prepend_file prints. */
    private readonly string $marker;

    /** @param array{command?: true, reset?: true, invalidate?: list<string>} $job with none, it only answers */
    public function __construct(private readonly array $job = [])
    {
        $this->marker = '<' . bin2hex(random_bytes(12)) . '>';
    }

    /**
     * Lends the script's path to `$run`, and returns the output that that gives.
     *
     * @param Closure(string): string $run
     */
    public function in(string $folder, Closure $run): string
    {
        $path = rtrim($folder, '/') . '/hearth-' . bin2hex(random_bytes(16)) . '.php';
        // Everybody may read it. Nobody else may write to it, at any moment.
        $mask = umask(0o022);
        try {
            if (@file_put_contents($path, $this->source()) === false) {
                throw new Failure("no script can be written to $folder");
            }
            // Dated ahead, it counts as too new to be cached.
            touch($path, time() + 3600);
            return $run($path);
        } finally {
            umask($mask);
            @unlink($path);
        }
    }

    /** `null` if the script has not run to its end. */
    public function answerIn(string $output): ?Answer
    {
        $parts = explode($this->marker, $output);
        $allowed = ['allowed_classes' => [Answer::class, Facts::class]];
        /** @var Answer|false $answer */
        $answer = count($parts) === 3 ? unserialize((string) base64_decode($parts[1]), $allowed) : false;
        return $answer ?: null;
    }

    private function source(): string
    {
        $facts = (string) file_get_contents(__DIR__ . '/../../checks/Facts.php');
        $answer = (string) file_get_contents(__DIR__ . '/Answer.php');
        $arguments = var_export($this->marker, true) . ', ' . var_export($this->job, true);
        return $facts . (string) strstr($answer, "\nnamespace ") . "\nAnswer::give($arguments);\n";
    }
}
