--TEST--
Constants are stored, defined, loaded in another request, and cleared
--FILE--
<?php
require __DIR__ . '/../support.inc';
in_child(fn () => show(apc_define_constants('numbers', ['ONE' => 1, 'TEXT' => str_repeat('t', 99), 'LIST' => [1], 5 => 5]), ONE));
show(defined('ONE'), apc_load_constants('numbers'), ONE, strlen(TEXT), defined('LIST'), apc_load_constants('none'));
show(apc_define_constants('numbers', []), apc_fetch('numbers'));
attempt(fn () => apc_define_constants('numbers', 'ONE'));
--EXPECT--
true 1
false true 1 99 false false
true []
TypeError: apc_define_constants(): Argument #2 ($constants) must be of type array, string given
