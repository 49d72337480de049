--TEST--
The opcache_* functions act at once, and give true figures
--INI--
opcache.validate_timestamps=0
--FILE--
<?php
require __DIR__ . '/../support.inc';
$file = scratch('a.php', '<?php return 1;');
show(opcache_is_script_cached($file), opcache_invalidate($file), opcache_invalidate("$file.none"), opcache_compile_file($file), opcache_is_script_cached($file));
show(include $file, opcache_invalidate($file), script_hits($file));
scratch('a.php', '<?php return 2;');
show(include $file, opcache_invalidate($file), include $file, opcache_invalidate($file, true), opcache_is_script_cached($file));
show(include $file, unlink($file), include $file, opcache_invalidate($file), @include $file);
$status = opcache_get_status();
show(array_sum(array_slice($status['memory_usage'], 0, 3)) >> 20, $status['memory_usage']['wasted_memory'] > 0, $status['opcache_statistics']['hits']);
$library = scratch('library.php', '<?php function declared() {} echo "ran ";');
show(opcache_reset(), opcache_compile_file($library), function_exists('declared'), array_map('basename', array_keys(opcache_get_status()['scripts'])));
show(include $library, opcache_get_status()['opcache_statistics']['manual_restarts']);
attempt(fn () => opcache_compile_file(scratch('bad.php', '<?php }')));
--EXPECT--
false true false true true
1 true 1
1 true 2 true false
2 true 2 true false
128 true 3
true true false ["library.php"]
ran 1 1
ParseError: Unmatched '}'
