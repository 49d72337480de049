--TEST--
The prefix shortcut never changes what a pattern matches
--FILE--
<?php
require __DIR__ . '/../support.inc';
$keys = ['', 'a', 'ab', 'abc', 'ABC', 'abb', 'a.b', 'a:b:c', 'a:b', 'b', "x\nab", 'aé', 'a/b', "a\0b", 'a|b', 'a b', '12', 'app.cache.users.1', 'app.cache.posts.1'];
apcu_store(array_fill_keys($keys, 1));
$patterns = ['/^ab/', '/^ab?/', '/^ab*c/', '/^ab{0}/', '/^ab+/', '/^abc|b/', '/^a(b|:)/', '/^ab/i', '/^ab/m', '/^a b/x', '/^a\.b/', '/^a.b/', '#^a/b#', '/^a\/b/',
    '(^a:b)', '{^a:b:}', '/^aé?/u', '/^a[|]|b/', '/^a[(]|b/', '/^a\(|b/', '/^a\|b/', '/\Aab$/', '/^ab\E?/', '/^ab(?#x)?/', '/^a\Q(\E|b/', '/^a\000b/', '/^\d/', '/^/', '/b/',
    '/^ab(?i)C/', ' /^app\.cache\.users\./', '/^app\.cache\.p/S', '|^a\|b|', '/^a[[:alpha:](]|b/', '/^a[]|(]|b/'];
foreach ($patterns as $pattern) {
    $found = array_column(iterator_to_array(new APCUIterator($pattern, APC_ITER_KEY, 2), false), 'key');
    $expected = array_values(preg_grep($pattern, $keys));
    sort($found, SORT_STRING);
    sort($expected, SORT_STRING);
    $found === $expected || show($pattern, $found, $expected);
}
show(count($patterns));
--EXPECT--
35
