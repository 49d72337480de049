--TEST--
phpinfo() shows the figures of hearth_status()
--FILE--
<?php
apcu_store('a', 1);
ob_start();
(new ReflectionExtension('hearth'))->info();
echo implode("\n", preg_grep('/^(User cache|Script cache|entries|scripts) /', explode("\n", ob_get_clean())));
--EXPECT--
User cache => enabled
entries => 1
Script cache => enabled
scripts => 1
