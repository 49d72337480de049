--TEST--
The apc_* functions work on the same cache as apcu_*, with APC's differences
--FILE--
<?php
require __DIR__ . '/../support.inc';
show(apc_store('a', 1), apc_add('a', 2), apc_add(['a' => 2, 'b' => 2]), apcu_fetch('a'), apc_fetch(['a', 'none']), apc_exists('b'));
show(apc_inc('a', 2, $success), $success, apc_dec('a'), apc_inc('none', 1, $success), $success, apc_exists('none'), apc_cas('a', 2, 7), apc_delete('b'));
$info = apc_cache_info('user');
show($info['num_entries'], $info['cache_list'][0]['info'], $info['cache_list'][0]['type'], isset(apc_cache_info('user', true)['cache_list']), apc_sma_info(true)['num_seg']);
show(apc_clear_cache(), apc_fetch('a'), apc_clear_cache('user'), apc_fetch('a'), extension_loaded('apc'));
--EXPECT--
true false {"a":-1} 1 {"a":1} true
3 true 2 false false false true true
1 "a" "user" false 1
true 7 true false true
