--TEST--
Scripts are compiled, listed, deleted and cleared through APC's functions
--INI--
opcache.validate_timestamps=0
apc.file_md5=1
--FILE--
<?php
require __DIR__ . '/../support.inc';
[$a, $b] = [scratch('a.php', '<?php return 1;'), scratch('b.php', '<?php return 2;')];
show(apc_compile_file($a), array_values(apc_compile_file([$b, "$b.none"])), include $a, apc_compile_file(scratch('a.php', '<?php return 3;')), include $a);
$item = array_column(apc_cache_info()['cache_list'], null, 'filename')[$a];
show($item['type'], $item['inode'] === fileinode($a), $item['md5'] === md5_file($a), $item['num_hits'], apc_cache_info('', true)['num_entries']);
$files = new APCIterator('file', '/b\.php$/', APC_ITER_TYPE | APC_ITER_MD5);
show(iterator_to_array($files) === [$b => ['type' => 'file', 'md5' => md5_file($b)]], $files->getTotalCount(), apc_delete_file($files), opcache_is_script_cached($b));
show(apc_delete_file($a), apc_delete_file($a), apc_delete_file([$a]) === [$a], include $a, apc_clear_cache('opcode'), apc_cache_info()['num_entries']);
echo php(['hearth.script_cache=off', 'opcache.enable=0'], "show(apc_compile_file('$a'), apc_delete_file('$a'), apc_clear_cache(), apc_cache_info()['cache_list']);");
echo php([PHP_VERSION_ID < 80500 ? 'zend_extension=opcache' : 'hearth.script_cache=auto'], "show(apc_compile_file('$a'), opcache_is_script_cached('$a'), apc_delete_file('$a'));");
--EXPECT--
true [-1] 1 true 3
"file" true true 1.0 4
true 1 true false
true false true 3 true 0
false false true []
true true true
