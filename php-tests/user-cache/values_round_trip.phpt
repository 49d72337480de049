--TEST--
Random values come back as through serialize(), from every stored form
--INI--
apc.shm_size=4M
--FILE--
<?php
require __DIR__ . '/../support.inc';
class Plain { public $a; protected $b = 2; private $c = 3; }
enum Suit: string { case Hearts = 'H'; }
function text(): string {
    return match (mt_rand(0, 5)) { 0 => '', 1 => chr(mt_rand(0, 255)), 2 => (string) mt_rand(-9, 9), 3 => 'shared', 4 => str_repeat('é', mt_rand(1, 300)), 5 => "k\0" . mt_rand(0, 99) };
}
function value(int $depth, bool $objects) {
    switch (mt_rand($depth < 2 ? 6 : 0, $depth > 3 ? 5 : 9)) {
        case 0: return [null, true, false][mt_rand(0, 2)];
        case 1: return [0, 127, 128, -1, PHP_INT_MAX, PHP_INT_MIN, mt_rand()][mt_rand(0, 6)];
        case 2: return [0.0, -0.0, NAN, INF, 1e-300, mt_rand() / 7][mt_rand(0, 5)];
        case 3: case 4: case 5: return text();
        case 6: if ($objects) {
            $object = [new Plain(), new stdClass(), new ArrayObject([1]), Suit::Hearts][mt_rand(0, 3)];
            if ($object instanceof Plain || $object instanceof stdClass) { $object->a = value($depth + 1, true); }
            return mt_rand(0, 4) ? $object : [$object, $object];
        }
    }
    for ($array = [], $kind = mt_rand(0, 3), $left = mt_rand(0, $depth ? 6 : 20); $left--;) {
        $kind < 2 ? $array[] = value($depth + 1, $objects) : $array[mt_rand(0, 1) ? text() : mt_rand(-3, 50)] = value($depth + 1, $objects);
    }
    if ($kind % 2 && $array) { unset($array[array_rand($array)]); }
    return $array;
}
/** Looks every key up, and grows every array, which is where a wrong hash table would show. */
function exercise($value) {
    if (is_array($value)) {
        foreach (array_keys($value) as $key) { $value[$key] = exercise($value[$key]); }
        for ($i = 0; $i < 10; $i++) { $value[] = $value["new$i"] = $i; }
    }
    return $value;
}
mt_srand(1);
$expected = [];
for ($round = 0; $round < 40; $round++) {
    // Each child is a request, with loans of its own.
    $values = array_map(fn (int $i) => value(0, $i % 3 === 0), range(0, 59));
    foreach ($values as $i => $value) {
        apcu_store("$round:$i", $value) || print("$round:$i was refused\n");
        $expected["$round:$i"] = md5(serialize(exercise(unserialize(serialize($value)))));
    }
    in_child(function () use ($expected) {
        foreach (array_slice($expected, -300) as $key => $digest) {
            $copy = (new APCUIterator([$key], APC_ITER_VALUE));
            foreach ([apcu_fetch($key, $found), ...array_column(iterator_to_array($copy, false), 'value')] as $value) {
                !$found || md5(serialize(exercise($value))) === $digest || print("$key differs\n");
            }
        }
    });
}
$status = hearth_status()['user_cache'];
show($status['hits'] > 8000, $status['evicted_cold'] > 0, $status['lendable_array_bytes'] > 0);
--EXPECT--
true true true
