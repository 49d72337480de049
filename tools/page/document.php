<?php

/** The frame around the tabs. */

declare(strict_types=1);

namespace Hearth\Status;

const TABS = ['' => 'Overview', 'entries' => 'Entries', 'scripts' => 'Scripts', 'settings' => 'Settings'];

function banner(Access $access, string $tab): Html
{
    $link = static fn (string $name, string $label): Html => Html::tag('a', [
        'href' => $name === '' ? '?' : "?tab=$name", 'aria-current' => $name === $tab ? 'page' : false,
    ], $label);
    return Html::tag('header', [], [
        Html::tag('h1', [], 'Hearth ', Html::tag('small', [], (string) phpversion('hearth'))),
        Html::tag('nav', [], array_map($link, array_keys(TABS), TABS)),
        $access->isLoggedIn() ? action($access, 'logout', 'Log out') : $link('login', 'Log in'),
    ]);
}

/** @param ?string $problem why the form that was sent has failed */
function document(Access $access, ?string $problem, string $nonce): Html
{
    $asked = text($_GET, 'tab');
    $tab = isset(TABS[$asked]) || ($asked === 'login' && !$access->isLoggedIn()) ? $asked : '';
    $style = file_get_contents(__DIR__ . '/style.css');
    $script = file_get_contents(__DIR__ . '/script.js');
    return Html::of([
        new Html('<!doctype html><html lang="en"><meta name="viewport" content="width=device-width, initial-scale=1">'),
        Html::tag('title', [], 'Hearth: ', TABS[$tab] ?? 'Log in'),
        new Html('<link rel="icon" href="data:,">'),
        Html::tag('style', ['nonce' => $nonce], new Html((string) $style)),
        banner($access, $tab),
        Html::tag('main', [], [
            $problem === null ? '' : Html::tag('p', ['class' => 'health warn', 'role' => 'alert'], $problem),
            match (true) {
                $tab === '' => overview($access->isLoggedIn()),
                !$access->isLoggedIn() => login($access->password),
                $tab === 'entries' => entries($access),
                $tab === 'scripts' => scripts($access),
                default => settings(),
            },
        ]),
        Html::tag('footer', [], 'The same figures as ', [
            Html::tag('a', ['href' => '?format=json'], 'JSON'), ' and for ',
            Html::tag('a', ['href' => '?format=prometheus'], 'Prometheus'),
        ]),
        Html::tag('script', ['nonce' => $nonce], new Html((string) $script)),
    ]);
}
