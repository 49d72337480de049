<?php

/** The keys and values of the user cache. */

declare(strict_types=1);

namespace Hearth\Status;

const LONGEST_VALUE = 65536;

/** A plain value as PHP would write it, until the budget is spent. */
function export(mixed $value, int &$budget, string $indent = ''): string
{
    if (!is_array($value)) {
        $text = is_string($value) ? '"' . substr($value, 0, max($budget, 0)) . '"' : var_export($value, true);
        $budget -= strlen($text) + strlen($indent) + 4;
        return $text;
    }
    $text = '';
    foreach (array_keys($value) as $key) {
        if ($budget <= 0) {
            break;
        }
        $text .= "\n$indent  " . export($key, $budget, $indent) . ' => ';
        $text .= export($value[$key], $budget, "$indent  ") . ',';
    }
    return $text === '' ? '[]' : "[$text\n$indent]";
}

function valueCard(Access $access, string $key): Html
{
    if (!function_exists('hearth_inspect')) {
        return card(printable($key), forbidden('apcu_fetch'));
    }
    [$entry, $budget] = [hearth_inspect($key), LONGEST_VALUE];
    if ($entry === null) {
        return card(printable($key), note('There is no such entry now.'));
    }
    return card(printable($key), [
        $entry['serialized'] ? note('Shown as it is serialized, so that no object is woken.') : '',
        Html::tag('pre', [], printable(export($entry['value'], $budget), "\n\t")),
        $budget <= 0 ? note('Only the start is shown.') : '',
        action($access, 'delete', 'Delete', $key),
    ]);
}

function prefixCard(): Html
{
    if (!function_exists('hearth_prefixes')) {
        return card('Memory by key prefix', forbidden('hearth_prefixes'));
    }
    $under = text($_GET, 'under');
    $groups = hearth_prefixes($under, 12);
    $rows = [];
    foreach ($groups as ['prefix' => $prefix, 'size' => $size, 'entries' => $count]) {
        $rows[] = [
            $prefix === $under
                ? Html::tag('i', [], printable($under), '(other keys)')
                : Html::tag('a', ['href' => url(['under' => $prefix])], printable($prefix)),
            Html::tag('meter', ['value' => $size, 'max' => $groups[0]['size']]), number_format($count), bytes($size),
        ];
    }
    return card('Memory by key prefix', [
        table(['Prefix', '', 'Entries', 'Size'], $rows),
        $under === '' ? '' : Html::tag('p', [], Html::tag('a', ['href' => url(['under' => null])], '← All prefixes')),
    ]);
}

function entries(Access $access): Html
{
    if (!function_exists('hearth_entries')) {
        return card('Entries', forbidden('apcu_cache_info'));
    }
    $columns = [
        'key' => 'Key', 'size' => 'Size', 'hits' => 'Hits', 'created' => 'Age', 'accessed' => 'Idle',
        'expires' => 'Expires in',
    ];
    /** @var 'key'|'size'|'hits'|'created'|'accessed'|'expires' $order */
    $order = isset($columns[text($_GET, 'order')]) ? text($_GET, 'order') : 'size';
    $found = hearth_entries(text($_GET, 'q'), $order, (page() - 1) * PAGE_SIZE, PAGE_SIZE);
    $rows = [];
    foreach ($found['entries'] as $entry) {
        $rows[] = [
            Html::tag('a', ['href' => url([]) . '&key=' . rawurlencode($entry['key'])], printable($entry['key'])),
            bytes($entry['size']), number_format($entry['hits']), duration(time() - $entry['created']),
            duration(time() - $entry['accessed']),
            $entry['ttl'] === 0 ? 'never' : duration($entry['ttl'] - (time() - $entry['created'])),
            action($access, 'delete', 'Delete', $entry['key']),
        ];
    }
    $table = table([...$columns, ''], $rows, $order);
    return Html::of([
        isset($_GET['key']) ? valueCard($access, text($_GET, 'key')) : '',
        listing('entries', $found['total'], $table, action($access, 'clear', 'Clear all', '', 'Delete every entry?')),
        prefixCard(),
    ]);
}
