<?php

declare(strict_types=1);

final class Primes
{
    /** @return list<int> */
    public static function below(int $limit): array
    {
        $primes = [];
        $isComposite = str_repeat('0', $limit);
        for ($number = 2; $number < $limit; $number++) {
            if ($isComposite[$number] === '0') {
                $primes[] = $number;
                for ($multiple = $number * $number; $multiple < $limit; $multiple += $number) {
                    $isComposite[$multiple] = '1';
                }
            }
        }
        return $primes;
    }
}
