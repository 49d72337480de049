--TEST--
Each opcache.* setting that changes what is cached, or how
--FILE--
<?php
require __DIR__ . '/../support.inc';
$file = scratch('lib/a.php', "<?php /** doc */ return function (\$a = 1, \$b) { return 1 + strlen('ab'); };");
$cached = "@include '$file'; show(opcache_is_script_cached('$file'));";
scratch('lists/one.txt', "\u{feff}; a comment\r\n\"../l?b/*.php\"\r\n");
$cases = [
    'enable_cli=0' => 'show(opcache_get_status(), ini_get("opcache.enable"));',
    'enable=1' => "ini_set('opcache.enable', '0'); $cached ini_set('opcache.enable', '1');",
    'file_update_protection=60' => $cached,
    'max_file_size=10' => $cached,
    'blacklist_filename=' . scratch('lists/*.txt') => "$cached show(opcache_get_status()['opcache_statistics']['blacklist_misses']);",
    'save_comments=0' => '/** doc */ function f() {} show((new ReflectionFunction("f"))->getDocComment());',
    'record_warnings=1' => "include '$file'; include '$file';",
    'record_warnings=0' => "include '$file'; include '$file';",
    'restrict_api=/nowhere' => 'show(opcache_reset());',
    'enable_file_override=1' => 'include $f = scratch("a.php", ""); unlink($f); show(file_exists($f), is_file($f), is_readable($f), file_exists("$f.no"));',
    'use_cwd=0' => 'scratch("1/a.php", 1); scratch("2/a.php", 2); chdir(scratch(1)); include "./a.php"; chdir("../2"); include "./a.php";',
    'revalidate_path=1' => 'chdir(scratch("")); scratch("1/a.php", 1); scratch("2/a.php", 2); symlink(1, "l"); include "l/a.php"; unlink("l"); symlink(2, "l"); include "l/a.php";',
    'dups_fix=1' => 'include $f = scratch("a.php", "<?php class A {}"); include $f; echo "twice";',
    'interned_strings_buffer=0' => "$cached show(isset(opcache_get_status()['interned_strings_usage']));",
    'max_accelerated_files=200' => 'show(opcache_get_status()["opcache_statistics"]["max_cached_keys"]);',
];
foreach ($cases as $setting => $code) {
    echo strtok($setting, '='), ': ', preg_replace('/(Deprecated|Warning): (?:\{closure.*?\(\): )?(.{30}).*/', '$1: $2', php(["opcache.$setting"], $code));
}
php(['opcache.log_verbosity_level=3', 'opcache.error_log=' . scratch('log')], 'include scratch("new\nline.php", "");');
echo array_slice(file(scratch('log')), -1)[0];
$dump = fn ($level) => str_contains(php(['opcache.opt_debug_level=0x20000', "opcache.optimization_level=$level"], 'function f() { $unused = 12345; }'), '12345');
show($dump('0x7FFEBFFF'), $dump('0x40'));
--EXPECTF--
enable_cli: false "1"
enable: false
Warning: opcache.enable can be switched
file_update_protection: false
max_file_size: false
blacklist_filename: false
1
save_comments: false
record_warnings: Deprecated: Optional parameter $a declared
Deprecated: Optional parameter $a declared
record_warnings: Deprecated: Optional parameter $a declared
restrict_api: Warning: Zend OPcache API is restricted
false
enable_file_override: true true true false
use_cwd: 11
revalidate_path: 12
dups_fix: twice
interned_strings_buffer: true
false
max_accelerated_files: 256
%s (%d): Info Hearth: cached %s/new\nline.php
false true
