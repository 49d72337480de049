"""A call that prefetches its callee runs as in plain PHP, and tight code keeps the engine's own handlers."""

import platform

import pytest

from harness.fpm import fpm
from harness.php import HAS_OWN_OPCACHE, HEARTH, IS_THREAD_SAFE, write

pytestmark = pytest.mark.skipif(
    platform.machine() != "x86_64" or IS_THREAD_SAFE, reason="NOT RUN: calls prefetch on x86-64 without threads"
)

EVERY_CALLEE = """<?php
    class Magic {
        function __call($name, $all) { return [$name, $all]; }
        static function __callStatic($name, $all) { return $name; }
        function __invoke(...$all) { return $all; }
    }
    function long($a, $b = 2) { %s return [$a, $b, func_get_args(), debug_backtrace()]; }
    function numbers() { yield long(1); yield from [2]; }
    function thrower() { throw new Exception('thrown'); }
    [$magic, $closure] = [new Magic(1, 2), fn ($a) => long(b: $a, a: 0)];
    long(0);
    var_dump($magic->none(1), Magic::none(), $magic(3), $closure(4), $closure->__invoke(5), long(6, 7, 8));
    var_dump(iterator_to_array(numbers(), false), (new ArrayObject([1]))->count(), $magic->none(...)(9));
    foreach (['long', 'strrev', $closure, [$magic, 'any']] as $callee) var_dump(call_user_func($callee, 'ab'));
    $fiber = new Fiber(function () { var_dump(long(Fiber::suspend(1))); });
    $fiber->resume($fiber->start());
    try { thrower(); } catch (Exception $error) { echo $error; }
    long();
""" % ("$b .= $a;" * 30)
# Each with the number of its calls that prefetch.
SITES = {
    "function a() { return b(c(), $this->d()); }": 3,
    "function a($n) { return $n ? a($n - 1) : b(); }": 1,
    "function a($all) { b(); foreach ($all as $one) $one->c(d()); while (e()) f(); }": 1,
    "function a($all) { foreach ($all as $one) { b(); " + "echo $one;" * 30 + " } }": 1,
    "function a($all) { foreach ($all as $one) call_user_func($one); }": 1,
    "namespace N; function a($n) { return abs($n) + b(); }": 1,
}


def prepared(server):
    return server.run("return hearth_status()['warm_start']['calls_prepared'];")


def test_every_kind_of_callee_is_as_in_plain_php(tmp_path):
    script = write(tmp_path / "index.php", EVERY_CALLEE)
    with fpm(["opcache.enable=0"] * HAS_OWN_OPCACHE) as plain, fpm([*HEARTH, "opcache.protect_memory=1"]) as server:
        assert [server.request(script) for _ in range(4)] == [plain.request(script)] * 4
        assert "Too few arguments" in server.request(script)[1] and prepared(server) > 15


def test_only_calls_outside_tight_code_prefetch(tmp_path):
    with fpm(HEARTH) as server:
        for number, (code, expected) in enumerate(SITES.items()):
            before = prepared(server)
            server.get(write(tmp_path / f"{number}.php", f"<?php {code}"))
            assert prepared(server) - before == expected, code


@pytest.mark.parametrize("settings", [["hearth.warm_start=0"], ["zend_extension=xdebug", "xdebug.mode=develop"]])
def test_it_steps_aside_when_switched_off_or_beside_a_profiler(tmp_path, settings):
    with fpm([*HEARTH, *settings]) as server:
        server.request(write(tmp_path / "index.php", EVERY_CALLEE))
        assert prepared(server) == 0
