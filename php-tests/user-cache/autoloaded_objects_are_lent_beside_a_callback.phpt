--TEST--
An object's strings are not copied when its class is autoloaded while unserialize_callback_func is set, as Symfony's cache does
--FILE--
<?php
require __DIR__ . '/../support.inc';
spl_autoload_register(function () {
    class Page
    {
        public string $text;
    }
});
in_child(function () {
    $page = new Page();
    $page->text = str_repeat('x', 500_000);
    apcu_store('page', $page);
});
ini_set('unserialize_callback_func', 'var_dump');
$before = memory_get_usage();
$page = apcu_fetch('page');
show(strlen($page->text), memory_get_usage() - $before < 50_000);
--EXPECT--
500000 true
