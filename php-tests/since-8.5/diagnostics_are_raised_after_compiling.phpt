--TEST--
What the compiler and the linker hold back reaches the error handler once, and again from the cache if it is recorded
--FILE--
<?php
require __DIR__ . '/../support.inc';
$files = [
    scratch('old.php', '<?php function old($a = 1, $b) {} echo "ran\n";'),
    scratch('linked.php', '<?php class Linked implements Countable { function count() { return 0; } }'),
    scratch('early.php', '<?php class Early extends Base { function count() { return 0; } }'),
    scratch('broken.php', '<?php $a = "\400"; syntax error'),
];
$code = <<<'PHP'
    $helper = scratch('helper.php', '<?php return "handled";');
    eval('class Base extends ArrayObject {}');
    set_error_handler(fn ($level, $message) => show(require $helper, substr($message, 0, 22)));
    foreach ([1, 2] as $request) {
        in_child(fn () => attempt(fn () => array_map(fn ($file) => require $file, array_slice($argv, 1))));
    }
    PHP;
$uncached = php(['opcache.enable=0'], $code, $files);
echo php(['opcache.record_warnings=0'], $code, $files);
show(php(['opcache.record_warnings=1'], $code, $files) === $uncached);
--EXPECTF--
"handled" "old(): Optional parame"
ran
"handled" "Return type of Linked:"
"handled" "Return type of Early::"
Warning: Octal escape sequence overflow %s
ParseError: syntax error, unexpected identifier "error"
ran
"handled" "Return type of Linked:"
"handled" "Return type of Early::"
Warning: Octal escape sequence overflow %s
ParseError: syntax error, unexpected identifier "error"
true
