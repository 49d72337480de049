<?php

/** The pieces that several tabs are made of. */

declare(strict_types=1);

namespace Hearth\Status;

const PAGE_SIZE = 50;

function card(string $title, mixed ...$content): Html
{
    return Html::tag('section', ['class' => 'card'], Html::tag('h2', [], $title), $content);
}

function note(string $text): Html
{
    return Html::tag('p', ['class' => 'note'], $text);
}

function forbidden(string $function): Html
{
    return note("Not shown, because disable_functions forbids what $function() does.");
}

/** The subject goes as hexadecimal, since a form would change line ends and bytes that are not UTF-8. */
function action(Access $access, string $action, string $label, string $subject = '', string $question = ''): Html
{
    $field = static fn (string $name, string $value): Html
        => Html::tag('input', ['type' => 'hidden', 'name' => $name, 'value' => $value]);
    return Html::tag('form', ['method' => 'post', 'action' => url([]), 'data-confirm' => $question ?: false], [
        $field('token', $access->token()), $field('subject', bin2hex($subject)),
        Html::tag('button', ['name' => 'action', 'value' => $action, 'class' => $question ? 'danger' : false], $label),
    ]);
}

/**
 * @param array<string|int, string> $columns headings by the order that they choose, or by a number for none
 * @param list<list<mixed>> $rows
 */
function table(array $columns, array $rows, string $order = ''): Html
{
    $heading = static fn (string|int $by, string $label): Html => Html::tag(
        'th',
        ['class' => $by === $order ? 'sorted' : false],
        is_int($by) ? $label : Html::tag('a', ['href' => url(['order' => $by, 'page' => null])], $label),
    );
    $row = static fn (array $cells): Html
        => Html::tag('tr', [], array_map(static fn (mixed $cell): Html => Html::tag('td', [], $cell), $cells));
    return $rows === [] ? note('Nothing here.') : Html::tag('div', ['class' => 'scroll'], Html::tag('table', [], [
        Html::tag('tr', [], array_map($heading, array_keys($columns), $columns)), array_map($row, $rows),
    ]));
}

function listing(string $noun, int $total, Html $table, Html $action): Html
{
    $pages = max((int) ceil($total / PAGE_SIZE), 1);
    $link = static fn (int $page, string $label): Html
        => Html::tag('a', ['href' => $page >= 1 && $page <= $pages ? url(['page' => $page]) : false], $label);
    $search = ['type' => 'search', 'name' => 'q', 'value' => text($_GET, 'q'), 'aria-label' => "Search $noun"];
    return card(number_format($total) . " $noun", [
        Html::tag('div', ['class' => 'tools'], Html::tag('form', ['role' => 'search'], [
            Html::tag('input', ['type' => 'hidden', 'name' => 'tab', 'value' => $noun]),
            Html::tag('input', $search + ['placeholder' => 'Text']), Html::tag('button', [], 'Search'),
        ]), $action),
        $table,
        Html::tag('nav', ['class' => 'pages'], [
            $link(page() - 1, '← Previous'), 'Page ' . page() . ' of ' . number_format($pages),
            $link(page() + 1, 'Next →'),
        ]),
    ]);
}
