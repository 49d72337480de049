"""The script cache among the threads of one process."""

import os
from concurrent.futures import ThreadPoolExecutor

import pytest

from harness.host import host
from harness.php import HEARTH, wait_for, write

SETTINGS = [*HEARTH, "opcache.protect_memory=1"]
FIGURES = "return hearth_status()['script_cache'];"


def library(folder, number, files=20):
    methods = "".join(f"function m{m}($a) {{ return strlen($a . '{number}') * {m}; }}\n" for m in range(60))
    for file in range(files):
        parent = f"extends C{file - 1}" if file % 4 else ""
        write(folder / f"C{file}.php", f"<?php namespace A; class C{file} {parent} {{ const N = {number}; {methods} }}")
    entry = f"""<?php namespace A;
        spl_autoload_register(static function ($class) {{ require __DIR__ . '/' . \\substr($class, 2) . '.php'; }});
        for ($all = [], $i = 0; $i < {files}; $i++) {{ $c = "A\\\\C$i"; (new $c)->m3(1); $all[] = $c::N; }}
        echo implode(' ', array_unique($all));"""
    return write(folder / "index.php", entry)


def test_threads_share_scripts_and_each_starts_warm(tmp_path):
    script = library(tmp_path, 7)
    with host(SETTINGS) as server:
        threads = [server.thread() for _ in range(3)]
        assert {thread.send(script) for thread in threads * 6} == {"7"}
        assert threads[0].run(FIGURES)["hits"] == 21 * 17
        for thread in threads:
            warm = thread.run("return hearth_status()['warm_start'];")
            assert warm["caches_reused"] > 0 and warm["autoloads_replayed"] > 0


def test_resets_under_threads_that_come_and_go_mix_nothing(tmp_path):
    scripts = {str(number): library(tmp_path / str(number), number) for number in range(3)}

    def live(_):
        for _ in range(12):
            thread = server.thread()
            for number, script in [*scripts.items()] * 3:
                assert thread.send(script) == number
            assert thread.run("return opcache_reset();")
            thread.end()

    with host(SETTINGS) as server, ThreadPoolExecutor(8) as clients:
        list(clients.map(live, range(8)))
        watcher = server.thread()
        wait_for(lambda: watcher.run(FIGURES)["generations"] == 1, "the old generations to go")


def test_endless_requests_keep_their_code_and_hold_bounded_memory(tmp_path):
    with host([*SETTINGS, "opcache.memory_consumption=16"]) as server:
        other, workers = server.thread(), []
        for number in range(40):
            script = library(tmp_path / str(number), number)
            workers.append(server.thread().stay())
            workers[-1].run(f"ob_start(); require '{script}'; ob_end_clean();")
            assert other.run("return opcache_reset();") and other.send(script) == str(number)
        held = other.run(FIGURES)["generations"]
        assert 1 < held <= 16
        assert [worker.run("return [A\\C19::N, (new A\\C7)->m2('a')];")[0] for worker in workers] == [*range(40)]
        for worker in workers:
            worker.end()
        wait_for(lambda: other.run(FIGURES)["generations"] == 1, "their generations to go")


def test_a_function_that_one_thread_hides_is_still_anothers(tmp_path):
    caller = write(tmp_path / "caller.php", "<?php namespace A; return strrev('ab');")
    double = write(tmp_path / "double.php", "<?php namespace A; function strrev($text) { return 'double'; }")
    with host(SETTINGS) as server:
        first, second, plain = server.thread().stay(), server.thread().stay(), server.thread()
        assert plain.run(f"return require '{caller}';") == "ba"
        for thread in first, second:
            thread.run(f"require '{double}';")
        assert plain.run(f"return require '{caller}';") == "ba"
        first.leave()
        assert [thread.run(f"return require '{caller}';") for thread in (first, second)] == ["ba", "double"]


def test_each_thread_has_its_own_working_directory(tmp_path):
    for name in "ab":
        write(tmp_path / name / "lib/value.php", f"<?php return '{name}';")
        (tmp_path / f"link-{name}").symlink_to(tmp_path / name)
    with host([*SETTINGS, "opcache.validate_timestamps=0"]) as server:
        threads = {name: server.thread().stay() for name in "ab"}
        before = os.readlink(f"/proc/{server.process.pid}/cwd")
        for name, thread in threads.items():
            thread.run(f"chdir('{tmp_path}/link-{name}');")
        for name, thread in [*threads.items()] * 2:
            assert thread.run("return [require './lib/value.php', require 'lib/value.php'];") == [name, name]
            assert thread.run("return hearth_dump('snapshot');") == 0 and (tmp_path / name / "snapshot").exists()
        assert threads["b"].run("return opcache_invalidate('lib/value.php', true);")
        cached = threads["a"].run("return array_keys(opcache_get_status()['scripts']);")
        assert cached == [f"{tmp_path}/a/lib/value.php"]
        assert os.readlink(f"/proc/{server.process.pid}/cwd") == before


def test_warnings_go_to_the_thread_whose_script_raises_them(tmp_path):
    """The engine has one hook for errors, which a compiling thread takes."""
    functions = "".join(f"function f{n}($a = 1, $b) {{ return $a . $b; }}\n" for n in range(300))
    noisy = write(tmp_path / "noisy.php", f"<?php {functions}")
    compile_anew = f"opcache_invalidate('{noisy}', true); ob_start(); require '{noisy}';"
    warn = "ob_start(); for ($i = 0; $i < 300; $i++) { echo $missing; }"
    count = "$text = ob_get_clean(); return [substr_count($text, 'Deprecated'), substr_count($text, 'Warning')];"

    def repeat(code):
        thread = server.thread()
        return {tuple(thread.run(code + count)) for _ in range(60)}

    with host(SETTINGS) as server, ThreadPoolExecutor(4) as clients:
        assert list(clients.map(repeat, [compile_anew, warn] * 2)) == [{(300, 0)}, {(0, 300)}] * 2


def test_a_thread_recurses_deeply_while_others_serialize_objects():
    hooked = """class H { function __serialize() { return [range(0, 999)]; } }
        for ($until = microtime(true) + 1; microtime(true) < $until;) { apcu_store('k', [new H]); }"""
    deep = """class D { function f($n) { return $n ? $this->f($n - 1) : 0; } }
        for ($until = microtime(true) + 1; microtime(true) < $until;) { (new D)->f(200_000); }"""
    with host(SETTINGS) as server, ThreadPoolExecutor(3) as clients:
        jobs = [(server.thread(), code) for code in (hooked, hooked, deep)]
        assert list(clients.map(lambda job: job[0].run(f"{job[1]} return true;"), jobs)) == [True] * 3


def test_every_thread_sees_an_edit_at_once_and_obeys_the_blacklist(tmp_path):
    left_out = write(tmp_path / "left-out.php", "<?php echo 'out';")
    filtered = write(tmp_path / "filtered.php", "<?php echo 'out';")
    blacklist = write(tmp_path / "blacklist", f"{left_out}\n")
    own = ["opcache.revalidate_freq=0", f"opcache.blacklist_filename={blacklist}", "apc.filters=filtered"]
    with host([*SETTINGS, *own]) as server:
        threads = [server.thread() for _ in range(4)]
        for number in range(20):
            script = write(tmp_path / "index.php", f"<?php echo {number};")
            assert {thread.send(script) for thread in threads * 2} == {str(number)}
        assert {thread.send(file) for thread in threads for file in (left_out, filtered)} == {"out"}
        assert threads[0].run("return array_keys(opcache_get_status()['scripts']);") == [str(script)]


def test_new_threads_get_the_new_preloaded_code_while_an_endless_request_keeps_its_own(tmp_path):
    def release(number):
        write(tmp_path / "preload.php", f"<?php class P {{ static $n = 0; const N = {number}; }}")

    release(0)
    with host([*SETTINGS, f"opcache.preload={tmp_path}/preload.php", "opcache.preload_user=root"]) as server:
        worker, other = server.thread().stay(), server.thread()
        for number in range(1, 12):
            release(number)
            other.run("opcache_reset();")
            wait_for(lambda number=number: other.run("return P::N;") == number, "the new release")
            passing = server.thread()
            assert passing.run("return [P::N, ++P::$n];") == [number, 1]
            passing.end(tells_php=number % 2)
            assert worker.run("return [P::N, ++P::$n];") == [0, number]
        server.restart()
        assert server.thread().run("return P::N;") == 11


@pytest.mark.parametrize("only", [0, 1])
def test_threads_fill_the_file_cache_together_and_read_it_after_a_restart(tmp_path, only):
    scripts = [library(tmp_path / str(number), number) for number in range(4)]
    (tmp_path / "cache").mkdir()
    settings = [*SETTINGS, f"opcache.file_cache={tmp_path}/cache", f"opcache.file_cache_only={only}"]
    for expected in [0, 84]:
        with host(settings) as server, ThreadPoolExecutor(8) as clients:
            threads = [server.thread() for _ in range(8)]
            assert "".join(clients.map(lambda thread, script: thread.send(script), threads, scripts * 2)) == "0123" * 2
            assert threads[0].run("return hearth_status()['script_cache']['file_cache_reads'];") >= expected
