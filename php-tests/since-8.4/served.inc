<?php

declare(strict_types=1);

require __DIR__ . '/../support.inc';

/** Prints what the files print without a cache, then whether three requests print the same, and each file's hits. */
function compare_with_uncached(string ...$sources): void
{
    $files = array_map(static fn (string $source) => scratch(md5($source) . '.php', "<?php $source"), $sources);
    $run = 'set_error_handler(fn ($level, $message) => print("$message\n"));';
    $run .= implode(array_map(static fn (string $file) => "require '$file';", $files));
    echo $uncached = php(['opcache.enable=0'], $run);
    check_through_the_file_cache($run, $uncached);
    for ($request = 0; $request < 3; $request++) {
        in_child(static function () use ($run, $uncached, $files): void {
            ob_start();
            eval($run);
            $cached = ob_get_clean();
            show($cached === $uncached ?: $cached, array_map(script_hits(...), $files));
        });
    }
}
