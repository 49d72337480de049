--TEST--
A class is declared as its file is loaded, even if its name was taken when the file was compiled
--FILE--
<?php
require __DIR__ . '/../support.inc';
$file = scratch('guarded.php', '<?php if (class_exists("Shared", false)) { return Shared::FROM; } class Shared { const FROM = "file"; } return "not hoisted";');
in_child(function () use ($file) {
    eval('class Shared { const FROM = "elsewhere"; }');
    show(require $file);
});
in_child(fn () => show(require $file, script_hits($file)));
--EXPECT--
"elsewhere"
"file" 1
