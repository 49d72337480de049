--TEST--
An iterator sees each lasting key once while the cache grows, and deletes from wherever it stands
--FILE--
<?php
require __DIR__ . '/../support.inc';
for ($i = 0; $i < 1000; $i++) { apcu_store("user:$i", $i); }
$seen = [];
foreach (new APCUIterator('/^user:/', APC_ITER_VALUE, 7) as $key => $item) {
    $seen[] = $item['value'];
    apcu_store($key, 'overwritten');
    for ($i = 0; $i < 50; $i++) { apcu_store("other:$key:$i", 1); }
}
sort($seen);
$iterator = new APCUIterator('/^user:/');
$iterator->rewind();
show($seen === range(0, 999), $iterator->valid(), $iterator->getTotalCount(), apcu_delete($iterator), apcu_cache_info(true)['num_entries']);
show(iterator_to_array(new APCUIterator(['other:user:1:1', 'other:user:1:1', 'none', 5], APC_ITER_NONE)), iterator_count(new APCUIterator([])));
attempt(fn () => clone $iterator);
apcu_delete(new stdClass());
--EXPECTF--
true true 1000 true 50000
{"other:user:1:1":[]} 0
Error: Trying to clone an uncloneable object of class APCUIterator

Fatal error: apcu_delete(): apc_delete object argument must be instance of APCUIterator. in %s
