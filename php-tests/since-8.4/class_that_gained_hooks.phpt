--TEST--
An object whose class has gained hooks since the store comes back as unserialize() would give it
--FILE--
<?php
require __DIR__ . '/../support.inc';
in_child(function () {
    eval('class A { public $n = 1; }');
    apcu_store(['value' => new A(), 'text' => serialize(new A())]);
});
foreach (['public $n { set => $value + 1; }', 'public $n { get => 7; set { echo "set\n"; } }', 'public private(set) int $n;'] as $property) {
    foreach ([fn () => apcu_fetch('value'), fn () => unserialize(apcu_fetch('text'))] as $read) {
        in_child(function () use ($property, $read) {
            eval("class A { $property }");
            attempt(fn () => @$read());
        });
    }
}
--EXPECT--
{"n":1}
{"n":1}
false
false
{"n":1}
{"n":1}
