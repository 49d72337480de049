--TEST--
A file of nothing but subclasses acts the same whether or not its parents exist when it is loaded
--FILE--
<?php
require __DIR__ . '/../support.inc';
$base = scratch('base.php', '<?php class Base {}');
$late = scratch('late.php', '<?php class Late {}');
$one = scratch('one.php', '<?php class One extends Base {} return "one";');
$two = scratch('two.php', '<?php class First extends Base {} class Second extends Late {}');
$busy = scratch('busy.php', '<?php class Busy extends Base {} $seen = "ran";');
array_map('opcache_compile_file', [$one, $two, $busy]);
spl_autoload_register(fn ($class) => require $class === 'Base' ? $base : $late);
foreach ([[], [$base], [$base, $late]] as $parents) {
    in_child(function () use ($parents, $one, $two, $busy) {
        array_map(fn ($file) => require $file, $parents);
        show(require $one, require $two, require $busy, $seen, script_hits($one) > 0);
        show(...array_map('get_parent_class', ['One', 'First', 'Second', 'Busy']));
    });
}
echo php([], 'require $argv[1]; require $argv[2]; require $argv[2];', [$base, $one]);
--EXPECTF--
"one" 1 1 "ran" true
"Base" "Base" "Late" "Base"
"one" 1 1 "ran" true
"Base" "Base" "Late" "Base"
"one" 1 1 "ran" true
"Base" "Base" "Late" "Base"
Fatal error: Cannot %Sdeclare class One%s
