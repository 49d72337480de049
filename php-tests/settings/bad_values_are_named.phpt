--TEST--
A bad setting gives a start-up warning that names it, and PHP runs on
--FILE--
<?php
require __DIR__ . '/../support.inc';
$settings = ['apc.shm_size=lots', 'apc.shm_size=0', 'apc.shm_size=900G', 'apc.shm_size=100K', 'opcache.memory_consumption=-5', 'opcache.memory_consumption=900000',
    'apc.ttl=soon', 'apc.enabled=maybe', 'hearth.script_cache=sometimes', 'opcache.max_wasted_percentage=80', PHP_VERSION_ID < 80400 ? 'opcache.jit_buffer_size=64M' : 'opcache.jit=tracing',
    'hearth.segmant=/a', 'APC.TTL=5', 'opcache.file_cache=/a', 'apc.mmap_hugepage_size=3M', 'apc.mmap_hugepage_size=1G'];
foreach ($settings as $setting) {
    echo str_replace(' in Unknown on line 0', '', php([$setting], 'show(apcu_enabled(), hearth_status()["script_cache"]["enabled"]);'));
}
--EXPECTF--
Warning: Hearth: apc.shm_size must be a size from 1M to 63G, not "lots". Using "32M"
true true
Warning: Hearth: apc.shm_size must be a size from 1M to 63G, not "0". Using "32M"
true true
Warning: Hearth: apc.shm_size must be a size from 1M to 63G, not "900G". Using "32M"
true true
Warning: Hearth: apc.shm_size must be a size from 1M to 63G, not "100K". Using "32M"
true true
Warning: Hearth: opcache.memory_consumption must be a size such as 128M, not "-5". Using "128"
true true
Warning: Hearth: opcache.memory_consumption=900000 cannot be used: %s. PHP runs on without the script cache
true false
Warning: Hearth: apc.ttl must be a whole number from 0 to 4294967295, not "soon". Using "0"
true true
Warning: Hearth: apc.enabled must be On or Off, not "maybe". Using "1"
true true
Warning: Hearth: hearth.script_cache must be one of auto, on, off, not "sometimes". Using "auto"
true %s
Warning: Hearth: opcache.max_wasted_percentage must be a whole number from 1 to 50, not "80". Using "5"
true true
Warning: Hearth: the script cache runs without the JIT (opcache.jit%S). Remove the setting, or load OPcache and set hearth.script_cache=off
true true
Warning: Hearth: there is no setting hearth.segmant
true true
Warning: Hearth: APC.TTL has no effect. Write it as apc.ttl
true true
Warning: Hearth: opcache.file_cache=/a is not the absolute path of a folder. PHP runs on without the file cache
true true
Fatal error: apc.mmap_hugepage_size must be a power of 2
Fatal error: apc.shm_size must be a multiple of apc.mmap_hugepage_size
