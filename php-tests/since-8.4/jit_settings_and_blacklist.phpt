--TEST--
It is opcache.jit that asks for the JIT, and opcache_jit_blacklist() takes a closure
--FILE--
<?php
require __DIR__ . '/../support.inc';
echo php(['opcache.jit=tracing'], '');
echo php(['opcache.jit_buffer_size=32M'], 'show(ini_get("opcache.jit"));');
show((string) new ReflectionFunction('opcache_jit_blacklist')->getParameters()[0]->getType(), opcache_jit_blacklist(fn () => 1));
attempt(fn () => opcache_jit_blacklist('strlen'));
--EXPECT--
Warning: Hearth: the script cache runs without the JIT (opcache.jit). Remove the setting, or load OPcache and set hearth.script_cache=off in Unknown on line 0
"disable"
"Closure" null
TypeError: opcache_jit_blacklist(): Argument #1 ($closure) must be of type Closure, string given
