--TEST--
A class is linked once, and again when its parent is another class
--FILE--
<?php
require __DIR__ . '/../support.inc';
$child = scratch('child.php', '<?php class Child extends Base implements Countable { function count(): int { return self::N; } function make(): Product { return new Product(); } }');
$parents = array_map(fn ($n) => scratch("base$n.php", "<?php class Base { const N = $n; function make(): Thing { return new Thing(); } }"), [1, 2]);
$things = scratch('things.php', '<?php class Thing {} class Product extends Thing {}');
array_map('opcache_compile_file', [$child, $things, ...$parents]);
spl_autoload_register(fn () => require_once $things);
foreach ([0, 0, 1, 1, 0] as $parent) {
    in_child(function () use ($parents, $parent, $child) {
        $before = hearth_status()['script_cache']['free_bytes'];
        require $parents[$parent];
        require $child;
        show(count(new Child()), class_exists('Product', false), hearth_status()['script_cache']['free_bytes'] < $before ? 'linked' : 'reused');
    });
}
--EXPECT--
1 true "linked"
1 true "reused"
2 true "linked"
2 true "reused"
1 true "reused"
