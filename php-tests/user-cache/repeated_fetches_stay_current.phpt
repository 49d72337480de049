--TEST--
A key that was just read shows every change since, and counts every hit
--INI--
apc.enable_cli=1
--FILE--
<?php
require __DIR__ . '/../support.inc';
foreach ([7, str_repeat('s', 100), range(1, 30)] as $value) {
    $twice = fn () => [apcu_fetch('k') === $value, apcu_fetch('k', $found) === $value, $found];
    apcu_store('k', $value);
    show($twice());
    in_child(fn () => apcu_store('k', 'other'));
    show($twice(), apcu_fetch('k'));
    in_child(fn () => apcu_delete('k'));
    show($twice());
}

// Each of these keys is built at the address of the one before.
apcu_store(['key:1' => 1, 'key:2' => 2]);
$found = [];
foreach ([1, 1, 2, 2, 3, 1] as $number) {
    $found[] = apcu_fetch("key:$number");
}
show($found);

apcu_store('brief', 1, 1);
show(apcu_inc('brief'), apcu_fetch('brief'));
sleep(2);
show(apcu_fetch('brief'), apcu_inc('brief'));

// More entries than the pin table has sets, so they keep taking each other's place.
$keys = array_map(fn ($number) => "row:$number", range(1, 600));
apcu_store(array_fill_keys($keys, range(1, 30)));
in_child(fn () => array_map(apcu_fetch(...), [...$keys, ...$keys, ...$keys]));
array_map(apcu_fetch(...), [...$keys, ...$keys]);
show(array_count_values(array_map(fn ($key) => apcu_key_info($key)['hits'], $keys)));
--EXPECT--
[true,true,true]
[false,false,true] "other"
[false,false,false]
[true,true,true]
[false,false,true] "other"
[false,false,false]
[true,true,true]
[false,false,true] "other"
[false,false,false]
[1,1,2,2,false,1]
2 2
false 1
{"5":600}
