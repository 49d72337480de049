<?php

// What a page does: it fetches many keys once each. The query names the kind of value.

declare(strict_types=1);

require __DIR__ . '/values.php';

$kind = $_GET['kind'];
$make = match ($kind) {
    'rows' => row(...),
    'strings' => static fn (int $id): string => str_repeat("$id,", 100),
    'objects' => static fn (int $id): object => (object) ['cid' => "item:$id", 'data' => row($id), 'expire' => -1],
};
for ($values = [], $id = 0; $id < 500; $id++) {
    $values[] = apcu_fetch("$kind:$id") ?: apcu_store("$kind:$id", $make($id));
}
echo 'fetched ', count($values);
