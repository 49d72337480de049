--TEST--
Listing, grouping and inspecting entries leaves no trace and wakes nothing
--FILE--
<?php
require __DIR__ . '/../support.inc';
class Loud { public $v = 1; function __wakeup() { echo "woken\n"; } }
for ($i = 0; $i < 500; $i++) { apcu_store(sprintf('app:users:%03d', $i), str_repeat('x', $i), $i); }
apcu_store(['app:loud' => new Loud(), 'app:plain' => (object) ['a' => [1.5]], 'top' => [1]]);
$keys = fn (mixed ...$arguments) => array_column(hearth_entries(...$arguments)['entries'], 'key');
show(hearth_entries('users:4', limit: 0), $keys('users', 'key', 10, 2), $keys('users', 'expires', 0, 1), $keys(order: 'size', limit: 1)[0] > 'app:users:48');
show(array_column(hearth_prefixes(), 'entries', 'prefix'), array_column(hearth_prefixes('app:'), 'entries', 'prefix'));
show(hearth_inspect('app:loud'), hearth_inspect('app:plain')['value'] === serialize((object) ['a' => [1.5]]), hearth_inspect('top'), hearth_inspect('none'));
$map = hearth_memory_map(4);
show($map['used'][0] > 0, $map['used'][1], $map['largest_free_block'] > 30 << 20, apcu_cache_info(true)['num_hits']);
attempt(fn () => hearth_entries(order: 'colour'));
attempt(fn () => hearth_memory_map(0));
--EXPECT--
{"total":100,"entries":[]} ["app:users:010","app:users:011"] ["app:users:001"] true
{"app:":502,"":1} {"app:users:":500,"app:":2}
{"serialized":true,"value":"O:4:\"Loud\":1:{s:1:\"v\";i:1;}"} true {"serialized":false,"value":[1]} null
true 0.0 true 0.0
ValueError: hearth_entries(): Argument #2 ($order) must be key, size, hits, created, accessed or expires
ValueError: hearth_memory_map(): Argument #1 ($cells) must be greater than or equal to 1
