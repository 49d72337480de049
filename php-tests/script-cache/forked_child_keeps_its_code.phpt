--TEST--
A forked child runs its code after its parent has gone and the cache has been reset many times
--FILE--
<?php
require __DIR__ . '/../support.inc';
$library = scratch('library.php', '<?php function answer() { return ["still" => "here"]; }');
echo php([], "require '$library'; \$parent = getmypid();" . 'spawn(function () use ($parent) {
    while (posix_getppid() === $parent) { usleep(1000); }
    for ($i = 0; $i < 20; $i++) { opcache_reset(); }
    show(answer(), hearth_status()["script_cache"]["generations"] <= 3);
});');
--EXPECT--
{"still":"here"} true
