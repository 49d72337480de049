--TEST--
A file that a request mounts into a Phar is its own, and ".phar" in a name makes no archive
--INI--
phar.readonly=0
opcache.validate_timestamps=0
--FILE--
<?php
require __DIR__ . '/../support.inc';
$phar = new Phar($archive = scratch('app.phar'));
$phar['lib.php'] = '<?php return "lib";';
$phar->setStub($stub = '<?php return "stub"; __HALT_COMPILER();');
foreach (['a', 'b', 'a', 'c'] as $site) {
    in_child(function () use ($archive, $site) {
        Phar::mount("phar://$archive/conf.php", scratch('site/conf.php', "<?php return '$site';"));
        show(include "phar://$archive/conf.php", include "phar://$archive/lib.php");
    });
}
show(script_hits("phar://$archive/lib.php"), opcache_is_script_cached("phar://$archive/lib.php"));

$ordinary = [scratch('www.pharmacy.example/a.php', '<?php return 1;'), scratch('a.phar.php', '<?php return 2;')];
show(array_map(fn ($file) => [include $file, include $file, script_hits($file)], $ordinary));
$phar->convertToExecutable(Phar::TAR)->setStub($stub);
$phar->convertToExecutable(Phar::ZIP)->setStub($stub);
copy($archive, scratch('www.pharmacy.example/tool'));
foreach (['app.phar.tar', 'app.phar.zip', 'www.pharmacy.example/tool'] as $name) {
    in_child(fn () => show(include scratch($name), script_hits(scratch($name))));
}
--EXPECT--
"a" "lib"
"b" "lib"
"a" "lib"
"c" "lib"
3 true
[[1,1,1],[2,2,1]]
"stub" null
"stub" null
"stub" null
