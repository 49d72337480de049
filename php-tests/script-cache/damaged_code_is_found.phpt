--TEST--
opcache.consistency_checks recompiles damaged code, which protect_memory would have prevented
--FILE--
<?php
require __DIR__ . '/../support.inc';
$code = '$file = scratch("a.php", "<?php class A extends stdClass {} return [424242];");
    in_child(fn () => include $file);
    in_child(fn () => show(include $file, script_hits($file)));
    foreach (preg_grep("~ r.-s .*/dev/zero~", file("/proc/self/maps")) as $line) {
        [$start, $end] = array_map("hexdec", explode("-", strtok($line, " ")));
        $memory = fopen("/proc/self/mem", "r+");
        for ($at = $start; $at < min($end, $start + (24 << 20)); $at += 65536) {
            fseek($memory, $at);
            $found = strpos(fread($memory, 65536), pack("qV", 424242, 4));
            $found === false || fseek($memory, $at + $found) || @fwrite($memory, pack("q", 7));
        }
    }
    show(include $file);';
$settings = ['opcache.memory_consumption=8', 'apc.enabled=0', 'opcache.protect_memory=0'];
$code = str_replace('pack("qV", 424242, 4)', 'pack("qV", (int) $argv[1], 4)', $code);
echo php($settings, $code, [424242]), php([...$settings, 'opcache.consistency_checks=1'], $code, [424242]), php([...$settings, 'opcache.protect_memory=1'], $code, [424242]);
--EXPECTF--
[424242] 1
[7]
[424242] 1
%s Error Hearth: the code of %s/a.php has been damaged, and is compiled again
[424242]
[424242] 1
[424242]
