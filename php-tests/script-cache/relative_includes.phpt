--TEST--
A relative name follows chdir, include_path and the including script
--INI--
opcache.validate_timestamps=0
--FILE--
<?php
require __DIR__ . '/../support.inc';
foreach (['one', 'two'] as $folder) {
    scratch("$folder/name.php", '<?php return basename(__DIR__);');
    scratch("$folder/caller.php", '<?php return include "name.php";');
}
for ($round = 0; $round < 3; $round++) {
    $found = [];
    foreach (['one', 'two'] as $folder) {
        set_include_path('.');
        chdir(scratch($folder));
        array_push($found, include 'name.php', include './name.php');
        chdir('/');
        $found[] = include scratch("$folder/caller.php");
        set_include_path(scratch($folder));
        array_push($found, include 'name.php', include_once 'name.php', include_once scratch("$folder/../$folder/name.php"));
    }
    show($found);
}
show(script_hits(scratch('one/name.php')), count(get_included_files()));
--EXPECT--
["one","one","one","one",true,true,"two","two","two","two",true,true]
["one","one","one","one",true,true,"two","two","two","two",true,true]
["one","one","one","one",true,true,"two","two","two","two",true,true]
11 6
