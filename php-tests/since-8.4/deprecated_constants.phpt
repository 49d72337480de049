--TEST--
Deprecated constants are cached, except in read-only memory, where the engine's write to one would crash
--INI--
opcache.protect_memory=0
--FILE--
<?php
require __DIR__ . '/served.inc';
$declare = 'enum Level: int { #[Deprecated("use another")] case Old = 2; } class Base { #[Deprecated(since: "2.0")] const string OLD = "old"; }';
$use = 'class Child extends Base {} show(Level::Old, Child::OLD);';
compare_with_uncached($declare, $use);
[$declare, $use] = [scratch('declare.php', "<?php $declare"), scratch('use.php', "<?php $use")];
echo php(['opcache.protect_memory=1', 'error_reporting=E_ERROR'], "require '$declare'; require '$use'; show(opcache_is_script_cached('$declare'));");
--EXPECT--
Enum case Level::Old is deprecated, use another
Constant Base::OLD is deprecated since 2.0
2 "old"
true [0,0]
true [1,1]
true [2,2]
2 "old"
false
