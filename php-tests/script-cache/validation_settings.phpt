--TEST--
validate_timestamps, revalidate_freq and apc.stat decide when a change is seen
--FILE--
<?php
require __DIR__ . '/../support.inc';
$code = 'include scratch("a.php", "<?php return 1;"); $now = include scratch("a.php", "<?php return 22;"); usleep((int) ($argv[1] ?? 0)); show($now, include scratch("a.php"));';
echo php(['opcache.revalidate_freq=60'], $code), php(['opcache.revalidate_freq=2'], $code, [2_100_000]), php(['opcache.revalidate_freq=0'], $code);
echo php(['opcache.validate_timestamps=0', 'opcache.revalidate_freq=0'], $code), php(['apc.stat=0', 'opcache.revalidate_freq=0'], $code), php(['apc.stat=1'], $code);
echo php(['apc.stat=0', 'opcache.validate_timestamps=1', 'opcache.revalidate_freq=0'], $code);
--EXPECTF--
1 1
1 22
22 22
1 1
Hearth: apc.stat=0, %s
1 1
Hearth: apc.stat=1, %s
22 22
Hearth: apc.stat has no effect, %s
22 22
