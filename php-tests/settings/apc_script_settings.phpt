--TEST--
APC's settings for scripts take effect, and give way to OPcache's
--FILE--
<?php
require __DIR__ . '/../support.inc';
array_map(fn ($name) => scratch("lib/$name.php", '<?php return 12345;'), ['a', 'b', 'cc']);
chdir(scratch('lib'));
$cached = 'for ($i = 0; $i < 2; $i++) { include "a.php"; include_once "./b.php"; include getcwd() . "/cc.php"; }
    echo implode(" ", array_map("basename", preg_grep("~/lib/~", array_keys(opcache_get_status()["scripts"])))) ?: "none";';
$cases = [
    [['apc.filters="^a,-c{2,3}\.php$"'], $cached],
    [['apc.filters="^\./b"'], $cached],
    [['apc.filters="php$,+^[[:alpha:]]\."'], $cached],
    [['apc.cache_by_default=0', 'apc.filters="+b\.php"'], $cached],
    [[], "ini_set('apc.cache_by_default', '0'); $cached"],
    [['apc.filters="(,^a"'], $cached],
    [['apc.max_file_size=10'], $cached],
    [['apc.max_file_size=10', 'opcache.max_file_size=1M'], $cached],
    [['apc.file_update_protection=60'], $cached],
    [['apc.slam_defense=100'], $cached],
    [['apc.write_lock=0'], $cached],
    [['apc.stat=0', 'apc.canonicalize=0'], 'chdir(scratch("")); scratch("a.php", 1); include "a.php"; scratch("a.php", 22); include "a.php";'],
    [['apc.stat=0'], 'chdir(scratch("")); scratch("a.php", 1); include "a.php"; scratch("a.php", 22); include "a.php";'],
    [['apc.stat=1', 'apc.stat_ctime=1'], 'foreach ([1, 2] as $i) { touch(scratch("a.php", $i), 99); usleep(30000); include scratch("a.php"); }'],
    [['apc.shm_strings_buffer=2M', 'apc.num_files_hint=30000'], '$s = hearth_status()["script_cache"]; show($s["max_string_bytes"] >> 20, $s["max_keys"]);'],
    [['apc.shm_strings_buffer=2M', 'opcache.interned_strings_buffer=3', 'apc.num_files_hint=10'], '$s = hearth_status()["script_cache"]; show($s["max_string_bytes"] >> 20, $s["max_keys"]);'],
    [['apc.localcache=1', 'apc.localcache.size=64', 'apc.lazy_functions=1', 'apc.lazy_classes=On', 'apc.include_once_override=1', 'apc.smart=1'], $cached],
];
foreach ($cases as [$settings, $code]) {
    echo preg_replace('/^Hearth: apc.*\n/m', '', php($settings, $code));
}
$size = fn (string ...$settings) => (int) preg_replace('/^Hearth: apc.*\n/m', '', php($settings, 'function f() { $unused = 1; $unused = 2; $unused = 3; } echo opcache_get_status()["scripts"][__FILE__]["memory_consumption"];'));
show($size('apc.optimization=0') > $size(), $size('apc.optimization=0', 'opcache.optimization_level=-1') <= $size());
$huge = 'opcache_reset(); include scratch("huge.php", "<?php return \'" . str_repeat("x", 9 << 20) . "\';");';
echo php(['opcache.memory_consumption=8'], $huge), php(['opcache.memory_consumption=8', 'apc.report_autofilter=1'], $huge);
--EXPECTF--
b.php
a.php cc.php
a.php
b.php
none
Warning: Hearth: apc.filters has the bad pattern "(": %s. Using the others in Unknown on line 0
b.php cc.php
none
a.php b.php cc.php
a.php b.php cc.php
none
a.php b.php cc.php
122
11
12
2 65536
3 16384
a.php b.php cc.php
true true

%s Error Hearth: %s/huge.php runs uncached: it does not fit. Raise opcache.memory_consumption
