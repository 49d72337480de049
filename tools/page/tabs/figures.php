<?php

/** The ways in which the overview draws figures. */

declare(strict_types=1);

namespace Hearth\Status;

/** @param array<string, string|int> $facts */
function facts(string $class, array $facts): Html
{
    $fact = static fn (string $name, string|int $value): Html => Html::tag('div', [], [
        Html::tag('dt', [], $name), Html::tag('dd', [], is_int($value) ? number_format($value) : $value),
    ]);
    return Html::tag('dl', ['class' => $class], array_map($fact, array_keys($facts), $facts));
}

/** @param array<string, int> $parts */
function bar(array $parts, int $total): Html
{
    [$rectangles, $legend, $left] = [[], [], 0.0];
    foreach (array_keys($parts) as $number => $name) {
        $width = 100 * $parts[$name] / max($total, 1);
        $rectangles[] = Html::tag('rect', ['x' => $left, 'width' => $width, 'height' => 1, 'class' => "c$number"]);
        $legend[] = Html::tag('li', ['class' => "c$number"], "$name ", bytes($parts[$name]));
        $left += $width;
    }
    $shape = ['class' => 'bar', 'viewBox' => '0 0 100 1', 'preserveAspectRatio' => 'none', 'aria-hidden' => 'true'];
    return Html::of([Html::tag('svg', $shape, $rectangles), Html::tag('ul', ['class' => 'legend'], $legend)]);
}

function chart(string $cache): Html
{
    $lines = [Html::tag('polyline', ['class' => 'c0']), Html::tag('polyline', ['class' => 'c1'])];
    return Html::tag('figure', ['data-cache' => $cache], [
        Html::tag('svg', ['viewBox' => '0 -3 60 106', 'preserveAspectRatio' => 'none'], $lines),
        Html::tag('ul', ['class' => 'legend'], [
            Html::tag('li', ['class' => 'c0'], 'Hits ', Html::tag('output', [], '–'), '/s'),
            Html::tag('li', ['class' => 'c1'], 'Misses ', Html::tag('output', [], '–'), '/s'),
        ]),
    ]);
}

/**
 * @param callable(string): int $figure of one cache
 * @param string $items the figure that counts what it holds
 */
function headline(callable $figure, string $items): Html
{
    $total = $figure('total_bytes');
    return facts('headline', [
        'Hit rate' => percent($figure('hits'), $figure('hits') + $figure('misses')),
        ucfirst($items) => $figure($items),
        'of ' . bytes($total) => percent($total - $figure('free_bytes'), $total),
    ]);
}

/** @param list<float> $cells how full each of 240 stretches is */
function memoryMap(array $cells): Html
{
    $cell = static fn (float $used, int $at): Html => Html::tag('rect', [
        'x' => $at % 48, 'y' => intdiv($at, 48), 'width' => 0.86, 'height' => 0.86, 'rx' => 0.16,
        'fill-opacity' => round(0.12 + 0.88 * $used, 2), 'class' => $used > 0 ? 'c0' : 'free',
    ]);
    return Html::tag('svg', ['class' => 'map', 'viewBox' => '0 0 47.86 4.86', 'role' => 'img'], [
        Html::tag('title', [], 'Fragmentation map: darker is fuller'), array_map($cell, $cells, array_keys($cells)),
    ]);
}
