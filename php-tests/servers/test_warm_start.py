"""What a worker carries over never shows: after many requests of one kind, another is as in plain PHP."""

import json
from pathlib import Path
from urllib.parse import quote

import pytest

from harness.fpm import fpm
from harness.php import HAS_OWN_OPCACHE, HEARTH, write
from harness.web import built_in

COMPOSER = "/usr/share/php/Composer/Autoload/ClassLoader.php"
FILES = {
    "Base": "class Base { const K = 'base'; protected $p = 1; function name() { return 'base' . $this->p; } }",
    "Base2": "class Base { const K = 'two'; public $pad, $p = 2; function name() { return 'two' . $this->p; } }",
    "Face": "interface Face {}",
    "Kid": "class Kid extends Base implements Face { static function make() { return new static(); } }",
    "Kid2": "class Kid extends Base { static function make() { return new self(); } function name() { return 2; } }",
    "Loud": "echo json_encode(array_column(debug_backtrace(), 'function')); interface Face {}",
    "Hint": "class_exists(Extra::class); class Hint {}",
    "Extra": "class Extra {}",
    "helper": "function helper() { return 'one'; }",
    "strlen": "function strlen() { return 'own'; }",
    "helper2": "function helper() { return 'two'; }",
    "User": """class User {
        function all(Base $o) { return [Kid::make()->name(), Base::K, $o->name(), $o instanceof Face, helper()]; }
        function length() { return strlen('abc'); }
        function other() { return strlen('abcd'); }
    }""",
}
PRELUDE = f"""<?php namespace App;
    require '{COMPOSER}';
    $loader = new \\Composer\\Autoload\\ClassLoader();
    isset($_GET['psr4']) ? $loader->addPsr4('App\\\\', __DIR__) : $loader->addClassMap(require __DIR__ . '/map.php');
    $loader->register();
    register_shutdown_function(function () {{
        echo implode(' ', [...get_included_files(), ...preg_grep('/App/', get_declared_classes())]);
    }});
    function page() {{ $user = new User(); echo json_encode([$user->all(new Kid()), $user->length(), new Hint()]); }}
    function map($class, $file) {{ $GLOBALS['loader']->addClassMap(["App\\\\$class" => __DIR__ . "/$file.php"]); }}
    eval("namespace App; $_GET[code]");
"""
USUAL = "require 'helper.php'; page();"
OTHERS = {
    "another class under the name": f"map('Kid', 'Kid2'); {USUAL}",
    "another parent": f"map('Base', 'Base2'); {USUAL}",
    "a parent that is there already": f"require 'Base2.php'; {USUAL}",
    "a parent that is not cached": f"{FILES['Base2']} {USUAL}",
    "an alias": f"class Own {{ const K = 0; function name() {{}} }} class_alias(Own::class, Base::class); {USUAL}",
    "an ancestor whose file runs code": f"map('Face', 'Loud'); {USUAL}",
    "an autoloader in front": f"spl_autoload_register(fn ($class) => print($class), true, true); {USUAL}",
    "an autoloader that comes later": f"new Extra(); spl_autoload_register(fn ($c) => print($c), true, true); {USUAL}",
    "no autoloader any more": f"new Extra(); $loader->unregister(); {USUAL}",
    "another function": "require 'helper2.php'; page();",
    "no function": "page();",
    "a function that is not cached": f"{FILES['helper2']} page();",
    "a built-in that is hidden": f"function strlen() {{ return 'own'; }} {USUAL}",
    "one that is hidden after a call": f"{USUAL} if (true) {{ function strlen() {{ return 'own'; }} }}"
    "echo (new User())->length(), (new User())->other();",
    "a hidden class_exists": f"function class_exists($class) {{ echo $class; }} {USUAL}",
    "an ancestor that is being autoloaded": "spl_autoload_register(function ($class) { $class === Base::class"
    " && new Kid(); }); map('Base', 'none'); error_reporting(E_ERROR); new Base();",
    "another spelling": f"var_dump(class_exists('app\\kid'), class_exists('\\App\\Hint')); {USUAL}",
    "a fatal error": "require 'helper.php'; register_shutdown_function(page(...)); new Kid(); str_repeat(1, 1 << 40);",
    "a wrapper over the files": f"stream_wrapper_unregister('file'); {USUAL}",
    "open_basedir": "require 'helper.php'; ini_set('open_basedir', '/usr'); page();",
}
STATUS = "return hearth_status()['warm_start'];"


@pytest.fixture
def site(tmp_path):
    for name, code in FILES.items():
        write(tmp_path / f"{name}.php", f"<?php namespace App; {code}")
    listed = "".join(f"'App\\\\{name}' => __DIR__ . '/{name}.php'," for name in FILES)
    write(tmp_path / "map.php", f"<?php return [{listed}];")
    return write(tmp_path / "index.php", PRELUDE)


@pytest.fixture(scope="module")
def plain():
    with fpm(["opcache.enable=0"] * HAS_OWN_OPCACHE) as server:
        yield server


def ask(server, site, code, way=""):
    return server.request(site, f"code={quote(code)}&{way}")


def train(server, site, way=""):
    assert len({ask(server, site, USUAL, way) for _ in range(12)}) == 1
    before = server.run(STATUS)
    answer = ask(server, site, USUAL, way)
    return answer, {name: figure - before[name] for name, figure in server.run(STATUS).items() if name != "state"}


@pytest.mark.parametrize("way", ["map", "psr4"])
def test_a_request_unlike_those_before_is_as_in_plain_php(site, plain, way):
    with fpm([*HEARTH, "opcache.protect_memory=1"]) as server:
        for what, code in OTHERS.items():
            answer, gained = train(server, site, way)
            assert answer == ask(plain, site, USUAL, way) and '"base1"' in answer[1]
            assert gained["caches_reused"] >= 4 and gained["autoloads_replayed"] >= 3, what
            assert [ask(server, site, code, way)] * 2 == [ask(plain, site, code, way), ask(server, site, code, way)], (
                what
            )


def test_a_call_that_has_run_keeps_its_function_when_one_that_it_used_to_find_is_declared(site, plain):
    late = f"{USUAL} require 'strlen.php'; page();"
    with fpm(HEARTH) as server:
        assert all('"own"' in ask(server, site, f"require 'strlen.php'; {USUAL}")[1] for _ in range(12))
        assert ask(server, site, late) == ask(plain, site, late)


@pytest.mark.parametrize("way", ["map", "psr4"])
@pytest.mark.parametrize("change", ["edit", "invalidate", "reset", "delete"])
def test_changed_files_are_seen(site, plain, change, way):
    check = "opcache.revalidate_freq=0" if change in ("edit", "delete") else "opcache.validate_timestamps=0"
    with fpm([*HEARTH, check]) as server:
        (before, _), parent = train(server, site, way), "new Extra(); new Base();"
        base = write(site.with_name("Base.php"), f"<?php namespace App; {FILES['Base2']}")
        if change == "delete":
            base.unlink()
        elif change != "edit":
            server.run("opcache_reset();" if change == "reset" else f"opcache_invalidate('{base}');")
        # What is known of the child must not be used with what is then known of the new parent.
        assert {ask(server, site, parent, way) for _ in range(4)} == {ask(plain, site, parent, way)}
        assert before != ask(server, site, USUAL, way) == ask(plain, site, USUAL, way)


def test_code_that_runs_after_the_study_of_a_request_finds_its_classes(site):
    handler = "new class extends \\SessionHandler { function write($id, $data): bool { page(); return true; } }"
    late = f"require 'helper.php'; new Kid(); new User(); new Hint(); session_set_save_handler({handler}, false);"
    late += "session_start();"
    settings = [*HEARTH, f"session.save_path={site.parent}", "session.lazy_write=0"]
    with fpm(settings) as server:
        train(server, site)
        assert all('"base1"' in ask(server, site, late)[1] for _ in range(12))


@pytest.mark.parametrize(
    ("settings", "state"),
    [
        (["hearth.warm_start=0"], "disabled"),
        (["zend_extension=xdebug", "xdebug.mode=develop"], "beside a profiler"),
    ],
)
def test_it_steps_aside(site, plain, settings, state):
    with fpm([*HEARTH, *settings]) as server:
        answer, gained = train(server, site)
        assert (answer, set(gained.values()), server.run(STATUS)["state"]) == (ask(plain, site, USUAL), {0}, state)


def test_a_worker_keeps_what_it_has_learnt_of_two_applications(site, tmp_path):
    for file in site.parent.glob("*.php"):
        write(tmp_path / "second" / file.name, file.read_text().replace(COMPOSER, f"{tmp_path}/second/Loader.inc"))
    write(tmp_path / "second/Loader.inc", Path(COMPOSER).read_text())
    with fpm(HEARTH) as server:
        _, alone = train(server, site)
        train(server, tmp_path / "second/index.php")
        before = server.run(STATUS)
        ask(server, site, USUAL), ask(server, tmp_path / "second/index.php", USUAL)
        after = server.run(STATUS)
        assert all(
            after[name] - before[name] >= 2 * alone[name] > 0 for name in ("caches_reused", "autoloads_replayed")
        )


def test_its_memory_is_bounded(tmp_path):
    calls = "".join(f"$o->p{number} ?? 0;" for number in range(900))
    for number in range(1200):
        write(tmp_path / f"{number}.php", f"<?php function f{number}($o) {{ {calls} }} f{number}(new stdClass());")
    code = "foreach (range(0, 39) as $n) require __DIR__ . '/' . ($_GET['n'] * 40 + $n) . '.php';"
    code += 'spl_autoload_register(fn () => null); for ($i = 0; $i < 3000; $i++) class_exists("C$_GET[n]_$i");'
    script = write(tmp_path / "index.php", f"<?php {code} echo json_encode(hearth_status()['warm_start']);")
    with fpm(HEARTH) as server:
        seen = [json.loads(server.get(script, f"n={number // 30}")) for number in range(900)]
    caches, autoloads = ([status[name] for status in seen] for name in ("cache_bytes", "autoload_bytes"))
    assert 6 << 20 < max(caches) < 10 << 20 and min(caches[-300:]) < 2 << 20
    assert 3 << 20 < max(autoloads) < 9 << 20


def test_a_forked_child_goes_on_warm(site):
    """Only the command has pcntl, and its built-in server takes one request after the other."""
    code = "require 'helper.php'; new Extra(); if ($child = pcntl_fork()) { pcntl_waitpid($child, $status); page(); }"
    code += "else { ob_start(); page(); file_put_contents('child', ob_get_clean()); exec('kill -9 ' . getmypid()); }"
    with built_in(HEARTH, site.parent) as server:
        pages = {server.get(f"/index.php?code={quote(code)}") for _ in range(12)}
    assert len(pages) == 1 and pages.pop().startswith(site.with_name("child").read_text() or "nothing")
