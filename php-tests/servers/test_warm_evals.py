"""A text that a worker has evaluated before runs as in plain PHP, whatever the request has done differently."""

import pytest

from harness.fpm import fpm
from harness.php import HAS_OWN_OPCACHE, HEARTH, write

# A comment of its own keeps each prelude from being reused.
ENTRY = """<?php
    class Host { private $secret = 7; const K = 'k'; function run($code) { return eval($code); } }
    function run($code) { return eval($code); }
    [$before, $code] = [getenv('BEFORE'), getenv('CODE')];
    eval($before . '//' . uniqid('', true));
    foreach ([1, 2] as $round) {
        try { var_dump(isset($host) ? $host->run($code) : run($code)); } catch (Throwable $error) { echo $error; }
    }
    echo json_encode([get_included_files(), error_get_last(), array_keys($GLOBALS)]);
"""
# The text, what precedes it in the requests that are learnt from, and what precedes it afterwards.
REUSED = {
    "a closure": ("$f = function () { static $n = 0; return ++$n; }; return [$f(), $f(), __FILE__, __LINE__];", "", ""),
    "static variables": ("static $list = []; $list[] = 1; return $list;", "", ""),
    "a generator": ("return iterator_to_array((function () { try { yield 1; } finally { yield 2; } })());", "", ""),
    "a comment": ("return (new ReflectionFunction(/** Kept */ fn () => 1))->getDocComment();", "", ""),
    "an exception": ("\n\nthrow new Exception('thrown');", "", ""),
    "a warning at run time": ("return $unknown;", "", "set_error_handler(fn (...$all) => var_dump($all));"),
    "a superglobal": ("return count($_REQUEST);", "", ""),
    "output": ("?>text<?= 1;", "", ""),
    "a function declared as it runs": (
        "if (!function_exists('own')) { function own() { static $n = 0; return ++$n; } } return own();",
        "",
        "function own() { return 'other'; }",
    ),
    "the scope": (
        "return [self::K, fn () => $this->secret][1]();",
        "$host = new Host();",
        "$host = new class extends Host {};",
    ),
    "another constant": ("return LIMIT + 1;", "const LIMIT = 1;", "const LIMIT = 2;"),
    "no constant": ("return LIMIT;", "const LIMIT = 1;", ""),
    "another class": ("return Own::K;", "class Own { const K = 1; }", "class Own { const K = 2; }"),
    "another signature": (
        "$a = 1; f($a); Own::f($a); return $a;",
        "function f($a) {} class Own { static function f($a) {} }",
        "function f(&$a) { $a++; } class Own { static function f(&$a) { $a *= 5; } }",
    ),
    "another precision": ("return 'x' . 1 / 3;", "", "ini_set('precision', 3);"),
    "a reset": ("return 'text';", "", "function_exists('opcache_reset') && opcache_reset();"),
}
LEFT_TO_PHP = {
    "nothing": "",
    "a syntax error": "return (;",
    "a fatal error": "break;",
    "a warning": "use Unneeded; return 1;",
    "a deprecation": "return (fn ($a = 1, $b) => $b)(1, 2);",
    "a function": "function declared() {} return 1;",
    "a class": "if (!class_exists('Own')) { class Own {} } return new Own();",
    "an anonymous class": "static $all; $all[] = $o = new class {}; return $o instanceof ($GLOBALS['first'] ??= $o);",
    "a halt": "return __COMPILER_HALT_OFFSET__; __halt_compiler();",
}


@pytest.fixture(scope="module")
def plain():
    with fpm(["opcache.enable=0"] * HAS_OWN_OPCACHE) as server:
        yield server


@pytest.fixture(scope="module")
def server():
    with fpm([*HEARTH, "opcache.protect_memory=1", "opcache.save_comments=0"]) as server:
        yield server


@pytest.fixture
def script(tmp_path):
    return write(tmp_path / "index.php", ENTRY)


def figure(server, script, name):
    """From a file, since the harness's own way is an eval()."""
    return int(
        server.get(write(script.with_name(f"{name}.php"), f"<?php echo hearth_status()['warm_start']['{name}'];"))
    )


def reuses(server, script, code, before=""):
    """The one answer of several requests, and how many of the last one's two evaluations were not compiled."""
    answers = {server.request(script, CODE=code, BEFORE=before) for _ in range(3)}
    earlier = figure(server, script, "evals_reused")
    answers.add(server.request(script, CODE=code, BEFORE=before))
    assert len(answers) == 1
    return answers.pop(), figure(server, script, "evals_reused") - earlier


@pytest.mark.parametrize("what", REUSED)
def test_reused_code_is_as_in_plain_php(server, plain, script, what):
    code, usual, other = REUSED[what]
    assert reuses(server, script, code, usual) == (plain.request(script, CODE=code, BEFORE=usual), 2)
    assert server.request(script, CODE=code, BEFORE=other) == plain.request(script, CODE=code, BEFORE=other)


@pytest.mark.parametrize("what", LEFT_TO_PHP)
def test_code_whose_compiling_shows_is_left_to_php(server, plain, script, what):
    code = LEFT_TO_PHP[what]
    assert reuses(server, script, code) == (plain.request(script, CODE=code, BEFORE=""), 0)


def test_the_same_text_elsewhere_has_its_own_name(server, plain, script):
    reuses(server, script, "return __FILE__;")
    moved = write(script.with_name("moved.php"), ENTRY)
    assert reuses(server, moved, "return __FILE__;") == (plain.request(moved, CODE="return __FILE__;", BEFORE=""), 2)


@pytest.mark.parametrize("settings", [["hearth.warm_start=0"], ["zend_extension=xdebug", "xdebug.mode=develop"]])
def test_it_steps_aside_when_switched_off_or_beside_a_profiler(script, settings):
    with fpm([*HEARTH, *settings]) as server:
        (status, _), reused = reuses(server, script, "return 1;")
        assert (status, reused) == (200, 0)


def test_made_up_texts_take_bounded_memory_and_none_of_the_script_cache(tmp_path):
    code = """<?php for ($i = 0; $i < 600; $i++) eval(str_repeat('$a = $i + 1;', 20) . "// $_GET[n] " . intdiv($i, 3));
        echo hearth_status()['script_cache']['used_bytes'], ' ', hearth_status()['warm_start']['text_bytes'];"""
    script = write(tmp_path / "index.php", code)
    with fpm(HEARTH) as server:
        shared, own = zip(*(map(int, server.get(script, f"n={number}").split()) for number in range(20)), strict=True)
    assert len(set(shared)) == 1 and 900_000 < max(own) < 1_100_000
