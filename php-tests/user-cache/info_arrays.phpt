--TEST--
The info arrays have APCu's fields, types and counts
--FILE--
<?php
require __DIR__ . '/../support.inc';
$types = fn (array $info) => array_map('get_debug_type', $info);
apcu_store('a', [1, 2], 50);
apcu_fetch('a'); apcu_fetch('a'); apcu_exists('a'); apcu_fetch('none');
in_child(fn () => apcu_fetch('a'));
$info = apcu_cache_info();
show($types($info), $types($info['cache_list'][0]), $types(apcu_key_info('a')), $types(apcu_sma_info()));
show($info['num_hits'], $info['num_misses'], $info['num_inserts'], $info['num_entries'], apcu_key_info('a')['hits']);
apcu_delete('a');
show(array_column(apcu_cache_info()['deleted_list'], 'ref_count', 'info'), apcu_cache_info(true)['num_entries']);
apcu_clear_cache();
show(apcu_cache_info(true)['num_hits'], apcu_key_info('a'));
--EXPECT--
{"num_slots":"int","ttl":"int","num_hits":"float","num_misses":"float","num_inserts":"float","num_entries":"int","cleanups":"int","defragmentations":"int","expunges":"int","start_time":"int","mem_size":"float","memory_type":"string","cache_list":"array","deleted_list":"array","slot_distribution":"array"} {"info":"string","ttl":"int","num_hits":"float","mtime":"int","creation_time":"int","deletion_time":"int","access_time":"int","ref_count":"int","mem_size":"int"} {"hits":"int","access_time":"int","mtime":"int","creation_time":"int","deletion_time":"int","ttl":"int","refs":"int"} {"num_seg":"int","seg_size":"float","avail_mem":"float","block_lists":"array"}
3.0 1.0 1.0 1 4
{"a":1} 0
0.0 null
