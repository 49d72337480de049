<?php

declare(strict_types=1);

final class Page
{
    /** @param array<string, int|false> $figures */
    public function render(array $figures): string
    {
        $rows = '';
        foreach ($figures as $name => $figure) {
            $rows .= sprintf('<tr><td>%s<td>%s', htmlspecialchars($name), number_format((int) $figure));
        }
        return <<<HTML
            <!doctype html>
            <html lang="en">
            <meta name="viewport" content="width=device-width">
            <title>Hearth example</title>
            <style>
                body { font: 1rem/1.6 system-ui; max-width: 34rem; margin: 3rem auto; padding: 0 1rem }
                table { width: 100% } td + td { text-align: right } :root { color-scheme: light dark }
            </style>
            <h1>Served with Hearth</h1>
            <p>The primes were worked out once. Every request since has borrowed the list without copying it.
            <table>$rows</table>
            HTML;
    }
}
