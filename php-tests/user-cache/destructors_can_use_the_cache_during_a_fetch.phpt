--TEST--
The collector never runs a destructor while a fetch has the cache to itself
--FILE--
<?php
require __DIR__ . '/../support.inc';
class Lease { public $self; function __construct() { $this->self = $this; } function __destruct() { apcu_inc('released'); } }
foreach ([fn ($job) => ['job' => $job], fn ($job) => (object) ['jobs' => [$job]]] as $make) {
    for ($job = 0; $job < 40000; $job++) {
        apcu_store('state', $make($job));
        $state = apcu_fetch('state');
        new Lease();
    }
}
gc_collect_cycles();
show(apcu_fetch('released'));
--EXPECT--
80000
