--TEST--
Syntax errors, missing files and redeclarations report as without a cache
--FILE--
<?php
require __DIR__ . '/../support.inc';
scratch('function.php', "<?php\nfunction twice() {}");
scratch('class.php', "<?php\nclass Twice {}");
scratch('interface.php', "<?php\n\ninterface TWICE {}");
scratch('built-in.php', "<?php\nclass arrayobject {}");
scratch('syntax.php', "<?php\necho 1 1;");
scratch('static.php', "<?php\nclass A { abstract function f() {} }");
$cases = ['include "syntax.php";', 'include "static.php";', 'include "none.php"; include_once "none.php"; require "none.php";', 'include "a\0b"; include_once ".";',
    'include "function.php"; include "function.php";', 'include "class.php"; include "class.php";',
    'in_child(fn () => include "class.php"); include "interface.php"; include "class.php";', 'include "built-in.php";'];
foreach ($cases as $code) {
    [$cached, $plain] = [php([], $code), php(['opcache.enable=0'], $code)];
    show($cached === $plain ? strtok($cached, ':') : [$cached, $plain]);
}
--EXPECT--
"Parse error"
"Fatal error"
"Warning"
"Warning"
"Fatal error"
"Fatal error"
"Fatal error"
"Fatal error"
