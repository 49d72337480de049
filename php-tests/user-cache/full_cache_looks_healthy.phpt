--TEST--
A full cache keeps what an iterator reads and the Prometheus client's keys, and reports its cold entries as available
--INI--
apc.shm_size=4M
--FILE--
<?php
require __DIR__ . '/../support.inc';
function memory(): array
{
    ['avail_mem' => $available, 'seg_size' => $size, 'block_lists' => [$blocks]] = apcu_sma_info();
    return [round($available / $size, 1), array_sum(array_column($blocks, 'size')) == $available && count($blocks) === 1];
}
join_all(...array_map(fn ($worker) => spawn(fn () => apcu_store("worker:$worker", str_repeat('w', 100000))), range(1, 4)));
show(memory());

apcu_store(array_fill_keys(['walked', 'listed', 'prom:counter:requests:meta'], str_repeat('d', 3000)));
for ($i = 0; $i < 20000; $i++) {
    apcu_store("page:$i", str_repeat('p', 2000), 3600);
    $i % 400 || iterator_to_array(new APCUIterator('/^walked/')) + iterator_to_array(new APCUIterator('/^listed/', APC_ITER_KEY));
}
$status = hearth_status()['user_cache'];
show(array_keys(apcu_exists(['walked', 'listed', 'prom:counter:requests:meta'])), apcu_key_info('walked')['hits']);
show(memory()[0] >= 0.6, $status['free_bytes'] < $status['total_bytes'] / 50, $status['available_bytes'] > $status['total_bytes'] / 2);
--EXPECT--
[0.9,true]
["walked","prom:counter:requests:meta"] 1
true true true
