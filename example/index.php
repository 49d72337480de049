<?php

/** A page that takes a while to work out, written for plain APCu. */

declare(strict_types=1);

spl_autoload_register(static function (string $class): void {
    require __DIR__ . "/src/$class.php";
});

$primes = apcu_entry('example:primes', static fn (): array => Primes::below(2_000_000), 600);
echo (new Page())->render([
    'Visits, counted across all workers' => apcu_inc('example:visits'),
    'Primes below two million' => count($primes),
    'The largest of them' => $primes[array_key_last($primes)],
    'Memory that this request needed, in kB' => intdiv(memory_get_peak_usage(), 1024),
    'Time that it took, in µs' => (int) (1e6 * (microtime(true) - $_SERVER['REQUEST_TIME_FLOAT'])),
    'The worker that served it' => getmypid(),
]);
