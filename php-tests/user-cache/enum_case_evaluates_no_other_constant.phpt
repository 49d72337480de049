--TEST--
Fetching an enum case evaluates none of the enum's other constants, as unserialize() does not
--FILE--
<?php
require __DIR__ . '/../support.inc';
enum Level { case Fine; const MISSING = NOT_DEFINED; }
enum Backed: string { case One = 'one' . PHP_EOL; case Two = 'two'; }
in_child(fn () => apcu_store('cases', [Level::Fine, Backed::One]));
attempt(fn () => [apcu_fetch('cases') === [Level::Fine, Backed::One], Backed::from('two')->name]);
--EXPECT--
[true,"Two"]
