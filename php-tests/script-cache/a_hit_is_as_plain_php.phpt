--TEST--
Nothing of the request that compiled a file shows in a later one, and compiling does to a request what it does in plain PHP
--FILE--
<?php
require __DIR__ . '/../support.inc';
chdir(scratch(''));
$files = [
    'thing' => 'class Thing { const N = 1; }',
    'other-thing' => 'if (class_exists("Thing", false) && Thing::N == 1) { return print("kept"); } echo Thing::N; class Thing { const N = 2; }',
    'late' => 'echo (int) class_exists("Late", false); class Late extends Later {} class Later {}',
    'anonymous' => 'return new class { static $n = 0; function next() { return ++self::$n; } };',
    'old' => "function first() {}\nclass Early {}\nfunction old(\$a = 1, \$b) {}\nfunction last() {}",
    'minified' => 'function first() {} class Early {} function old($a = 1, $b) {} function last() {}',
    'minified-later' => 'function first($a = 1, $b) {} function old() {} function last($a = 1, $b) {} class Early {}',
    'bound-old' => "class P {} class Q extends P {}\nfunction old(\$a = 1, \$b) {}",
    'old-and-bad' => "function older(\$a = 1, \$b) {}\nclass Bad { abstract function f(); }",
    'counted' => 'class Counted implements Countable { function count() { return 0; } }',
    'unreached' => 'if (false) { $_REQUEST; $_ENV; }',
    'named' => 'return "_REQUEST";',
    'float' => 'function third() { $x = 1 / 3; return $x . implode([0.123456]); }',
    'base' => 'class Base { function make(): Box {} }',
    'narrow' => 'class Narrow extends Base { function make(): Crate {} }',
    'Box' => 'class Box {}',
    'Crate' => 'class Crate extends Box {}',
    'closures' => 'namespace N; class C { static function run() { return (fn () => strlen("ab"))(); } }',
    'attribute' => '#[Attribute(Flags::ALL)] class Mark {}',
];
array_walk($files, fn ($code, $name) => scratch($name, "<?php $code"));
$handle = 'set_error_handler(fn ($level, $text) => print(json_encode([substr($text, 0, 9), function_exists("first"), class_exists("Early", false), function_exists("old"), function_exists("last")])));';
$load = 'spl_autoload_register(fn ($class) => print("<$class>") && require $class);';
$requests = [
    'clash first' => ['include "thing"; include "other-thing";', 'include "other-thing";', 'include "thing"; include "other-thing";'],
    'clash later' => ['include "other-thing";', 'include "thing"; include "other-thing";', 'include "other-thing";'],
    'parent further down' => ['include "late";', 'include "late";'],
    'anonymous classes' => ['for ($i = 0; $i < 20; $i++) echo (include "anonymous")->next();', 'echo (include "anonymous") == (include "anonymous") ? "same" : "two";'],
    'warnings' => ["$handle include 'old';", "$handle include 'old';", 'include "old";', '@include "old"; echo error_get_last()["line"];'],
    'warnings on one line' => array_map(fn ($file) => "$handle include '$file';", ['minified', 'minified', 'minified-later', 'minified-later']),
    'warnings after a binding' => ['include "bound-old";', 'include "bound-old";'],
    'warnings before a fatal error' => ["$handle include 'old-and-bad';"],
    'warnings of linking' => ['include "counted";', 'set_error_handler(fn () => throw new Exception()); try { include "counted"; } catch (Exception) { echo "caught"; }'],
    'superglobals' => array_map(fn ($file) => "include '$file'; echo implode(',', preg_grep('/^_[RE]/', array_keys(\$GLOBALS)));", ['unreached', 'unreached', 'named', 'named']),
    'precision' => ['include "float"; ini_set("precision", 3); echo third();'],
    'autoloads of linking' => ['include "base"; include "Box"; include "Crate"; include "narrow";', "$load include 'base'; include 'narrow';"],
    'closures' => ['include "closures"; echo N\C::run(); eval("namespace N; function strlen() { return 0; }"); echo N\C::run();'],
    'checked attributes' => ['try { include "attribute"; } catch (Error) { echo "thrown"; }', 'try { include "attribute"; } catch (Error) { echo "thrown"; }'],
];
foreach ($requests as $what => $sequence) {
    $code = 'foreach (' . var_export($sequence, true) . ' as $code) { echo "|"; $pid = spawn(fn () => eval($code)); pcntl_waitpid($pid, $status); }';
    [$cached, $plain] = [php(['register_argc_argv=0'], $code), php(['register_argc_argv=0', 'opcache.enable=0'], $code)];
    echo $what, ': ', $cached === $plain ? 'as plain' : "\n$cached$plain", "\n";
}

--EXPECT--
clash first: as plain
clash later: as plain
parent further down: as plain
anonymous classes: as plain
warnings: as plain
warnings on one line: as plain
warnings after a binding: as plain
warnings before a fatal error: as plain
warnings of linking: as plain
superglobals: as plain
precision: as plain
autoloads of linking: as plain
closures: as plain
checked attributes: as plain
