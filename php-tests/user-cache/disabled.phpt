--TEST--
A disabled cache fails silently, and runs no callback
--INI--
apc.enable_cli=0
--FILE--
<?php
require __DIR__ . '/../support.inc';
show(apcu_enabled(), ini_get('apc.enabled'), apcu_store('a', 1), apcu_store(['a' => 1]), apcu_fetch(['a']), apcu_inc('a'), apcu_clear_cache());
show(apcu_entry('a', fn () => print('ran')), hearth_touch('a', 1), hearth_status()['user_cache']);
attempt(fn () => new APCUIterator());
--EXPECT--
false "1" false {"a":-1} [] false true
null false {"enabled":false}
Error: APC must be enabled to use APCUIterator
