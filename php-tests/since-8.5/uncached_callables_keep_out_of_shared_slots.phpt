--TEST--
The per-request pointers that the compiler takes for uncached code are not those of code that is cached later
--FILE--
<?php
require __DIR__ . '/../since-8.4/served.inc';
require scratch('first.php', '<?php function first() { return 1; }');
$parameters = implode(', ', array_map(fn ($n) => "\$p$n = strlen(...)", range(1, 20)));
eval("function evaluated($parameters) { return \$p1('a') + \$p20('abc'); }");
show(evaluated());
$functions = implode(array_map(fn ($n) => "function f$n() { static \$s = $n; return strlen(str_repeat('a', \$s)); } class C$n {}", range(1, 20)));
require $later = scratch('later.php', "<?php $functions");
show(array_sum(array_map(fn ($n) => "f$n"() + count([new ("C$n")()]), range(1, 20))), evaluated(), script_hits($later));
--EXPECT--
4
230 4 0
