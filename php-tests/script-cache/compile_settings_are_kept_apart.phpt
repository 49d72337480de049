--TEST--
Code compiled under one precision or assertion mode is not served under another
--FILE--
<?php
require __DIR__ . '/../support.inc';
$file = scratch('a.php', '<?php return 1 / 3 . "";');
show(include $file, ini_set('precision', '3'), include $file, ini_set('precision', '14'), include $file);
--EXPECT--
"0.33333333333333" "14" "0.333" "3" "0.33333333333333"
