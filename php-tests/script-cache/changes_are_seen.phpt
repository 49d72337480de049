--TEST--
Every change is seen: same size, same second, an old date, another inode, a moved symlink
--INI--
opcache.revalidate_freq=0
--FILE--
<?php
require __DIR__ . '/../support.inc';
for ($i = 100; $i < 400; $i++) {
    (include scratch('a.php', "<?php return $i;")) === $i || print("missed write $i\n");
}
$results = [];
foreach ([1, 2] as $i) {
    touch(scratch('a.php', "<?php return $i;"), 1_000_000);
    $results[] = include scratch('a.php');
    touch(scratch('new.php', "<?php return -$i;"), 1_000_000);
    rename(scratch('new.php'), scratch('a.php'));
    $results[] = include scratch('a.php');
    symlink(dirname(scratch("release$i/b.php", '<?php return basename(__DIR__);')), scratch('next'));
    rename(scratch('next'), scratch('current'));
    $results[] = include scratch('current') . '/b.php';
    $results[] = include scratch('current') . '/b.php';
}
unlink(scratch('a.php'));
show($results, @include scratch('a.php'), script_hits(scratch('release2/b.php')));
--EXPECT--
[1,-1,"release1","release1",2,-2,"release2","release2"] false 1
