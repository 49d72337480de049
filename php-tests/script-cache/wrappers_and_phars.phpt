--TEST--
Phar members are cached. Other wrappers, filters and a replaced file:// see every include
--INI--
phar.readonly=0
opcache.validate_timestamps=0
--FILE--
<?php
require __DIR__ . '/../support.inc';
class Counter {
    public $context, $text;
    static $opens = 0;
    function stream_open($path, $mode, $options, &$opened) { $opened = $GLOBALS['file']; $this->text = '<?php return ' . ++self::$opens . ';'; return true; }
    function stream_read() { [$text, $this->text] = [$this->text, '']; return $text; }
    function stream_eof() { return $this->text === ''; }
    function stream_stat() { return ['mode' => 0100644, 'mtime' => 1]; }
    function stream_set_option() { return false; }
}
$file = scratch('a.php', '<?php return "plain";');
stream_wrapper_register('count', 'Counter');
show(include $file, include 'count://x', include 'count://x', include "php://filter/read=string.toupper/resource=$file", include "file://$file");
stream_wrapper_unregister('file');
stream_wrapper_register('file', 'Counter');
$wrapped = include $file;
stream_wrapper_restore('file');
show($wrapped, include $file);

$phar = new Phar(scratch('app.phar'));
$phar['main.php'] = '<?php return include "lib.php";';
$phar['lib.php'] = '<?php return "from the archive";';
$phar->setStub('<?php Phar::mapPhar("app"); return require "phar://app/main.php"; __HALT_COMPILER();');
show(include scratch('app.phar'), include $member = 'phar://' . scratch('app.phar') . '/lib.php', script_hits($member));
--EXPECT--
"plain" 1 2 "PLAIN" "plain"
3 "plain"
"from the archive" "from the archive" 1
