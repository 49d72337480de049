<?php

/** The form for the password, or why there is none. */

declare(strict_types=1);

namespace Hearth\Status;

function login(Password $password): Html
{
    if ($password->hash === null) {
        return card('Nobody can log in', Html::tag('p', ['id' => 'cause'], $password->remark), [
            Html::tag('p', [], 'To set a password, run ', Html::tag('code', [], 'hearth password FOLDER'), [
                ' on the server, with the folder that this page is in.',
            ]),
            note('Until then, this page shows no key, value or path, and changes nothing.'),
        ]);
    }
    $field = ['type' => 'password', 'name' => 'password', 'aria-label' => 'Password', 'placeholder' => 'Password'];
    $field += ['autocomplete' => 'current-password', 'required' => true, 'autofocus' => true];
    return card('Log in', $password->remark === '' ? '' : note($password->remark), [
        Html::tag('form', ['method' => 'post', 'action' => url([])], [
            Html::tag('input', $field),
            Html::tag('button', ['name' => 'action', 'value' => 'login'], 'Log in'),
        ]),
    ]);
}
