--TEST--
A cached script outside open_basedir is refused
--INI--
opcache.validate_timestamps=0
--FILE--
<?php
require __DIR__ . '/../support.inc';
[$inside, $outside] = [scratch('in/a.php', '<?php return 1;'), scratch('out/a.php', '<?php return 2;')];
array_map('opcache_compile_file', [$inside, $outside]);
in_child(fn () => ini_set('open_basedir', scratch('')) !== false && show(include $inside, include $outside));
in_child(fn () => ini_set('open_basedir', dirname($inside)) !== false && show(include $inside, @include $outside, @include_once $outside));
--EXPECT--
1 2
1 false false
