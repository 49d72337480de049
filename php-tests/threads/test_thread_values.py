"""The user cache among the threads of one process."""

import json
import os
import subprocess
from concurrent.futures import ThreadPoolExecutor

import pytest

from harness.host import host
from harness.php import HEARTH, ROOT, extensions, wait_for

SETTINGS = [*HEARTH, "ffi.enable=1"]
ROWS = "array_map(fn ($n) => ['id' => $n, 'name' => \"row $n\"], range(1, 2000))"
# It turns the numbers of a list into strings, in place.
SPOIL = "fn ($list) => unserialize('i:1;', ['allowed_classes' => $list])"
LIBC = "FFI::cdef('int fork(); int waitpid(int, int *, int); void *memset(char *, int, size_t);')"
FIGURES = "return hearth_status()['user_cache'];"


def cost_of(key):
    """Code that returns how much of the request's heap a fetch takes."""
    return f"$before = memory_get_usage(); $lent = apcu_fetch('{key}'); return memory_get_usage() - $before;"


@pytest.mark.parametrize("value", [ROWS, "str_repeat('s', 100_000)", f"(object) ['rows' => {ROWS}]"])
def test_every_thread_borrows_what_another_has_stored(value):
    with host(SETTINGS) as server:
        first, *others = (server.thread() for _ in range(4))
        first.run(f"apcu_store('k', {value}); apcu_fetch('k'); apcu_fetch('k');")
        for thread in others * 2:
            assert thread.run(cost_of("k")) < 2000
            assert thread.run(f"return apcu_fetch('k') == {value};")


def test_a_thread_never_gets_an_earlier_value_from_the_same_memory():
    with host(SETTINGS) as server:
        writer, reader = server.thread(), server.thread()
        for number in range(100, 400):
            values = {"list": ["a", number], "text": str(number) * 50}
            # Twice, so that each lies where the one before it did.
            for _ in range(1 + number % 2):
                writer.run(f"apcu_store(json_decode('{json.dumps(values)}', true)); apcu_fetch(['list', 'text']);")
            assert reader.run("return apcu_fetch(['list', 'text']);") == values


def test_native_code_that_writes_to_a_value_changes_no_other_threads():
    with host(SETTINGS) as server:
        writer, holder = server.thread().stay(), server.thread().stay()
        writer.run("apcu_store(['ids' => ['Page', 404], 'text' => str_repeat('s', 99)]); apcu_fetch('ids');")
        for thread in writer, holder:
            thread.run("['ids' => $ids, 'text' => $text] = apcu_fetch(['ids', 'text']);")
        writer.run(f"({SPOIL})($ids); {LIBC}->memset($text, 120, 99);")
        assert writer.run("return [$ids, $text];") == [["Page", "404"], "x" * 99]
        stored = [["Page", 404], "s" * 99]
        assert holder.run("return [$ids, $text];") == stored
        server.thread().run("apcu_store('beside', ['new', 1]);")
        for thread in writer, holder, server.thread():
            assert thread.run("return [...apcu_fetch(['ids', 'text', 'beside'])];") == dict(
                zip(["ids", "text", "beside"], [*stored, ["new", 1]], strict=True)
            )
        writer.leave()
        assert writer.run("return apcu_fetch('ids');") == stored[0] and writer.run(cost_of("ids")) == 0


def test_threads_that_store_fetch_and_spoil_at_once_get_whole_values():
    code = f"""for ($i = 0; $i < 300; $i++) {{
        $key = 'k' . random_int(1, 20);
        apcu_inc('count');
        $i % 10 || apcu_store($key, array_fill(0, random_int(1, 400), ['Page', random_int(1, 999)]));
        if (!$rows = apcu_fetch($key)) {{ continue; }}
        count(array_unique(array_column($rows, 1))) === 1 && is_int($rows[0][1]) || exit("wrong: $key");
        $i % 97 || ({SPOIL})($rows[0]);
    }}"""
    with host([*SETTINGS, "apc.shm_size=4M"]) as server, ThreadPoolExecutor(8) as clients:
        threads = [server.thread() for _ in range(8)]
        list(clients.map(lambda thread: [thread.run(code) for _ in range(40)], threads))
        assert threads[0].run("return apcu_fetch('count');") == 8 * 40 * 300


@pytest.mark.parametrize("tells_php", [True, False])
def test_a_thread_that_ends_gives_back_its_seat_and_its_memory(tells_php):
    with host([*SETTINGS, "hearth.max_workers=4"]) as server:
        watcher = server.thread()
        watcher.run(f"apcu_store('k', {ROWS}); apcu_fetch('k'); apcu_fetch('k');")
        memory = []
        for _ in range(150):
            thread = server.thread()
            assert thread.run(cost_of("k")) < 2000
            thread.end(tells_php)
            wait_for(lambda: watcher.run(FIGURES)["workers"] == 1, "its seat")
            memory.append(server.kilobytes("RssAnon", "RssShmem"))
        assert watcher.run(FIGURES)["recovered_workers"] == 0
        assert min(memory[-10:]) < max(memory[:20]) + 5000


def test_a_thread_without_a_seat_waits_for_another_that_computes_a_key():
    code = "return apcu_entry('k', function () { apcu_inc('runs'); usleep(200_000); return [7]; });"
    with host([*SETTINGS, "hearth.max_workers=1"]) as server, ThreadPoolExecutor(6) as clients:
        threads = [server.thread() for _ in range(6)]
        assert list(clients.map(lambda thread: thread.run(code), threads)) == [[7]] * 6
        assert threads[0].run("return apcu_fetch('runs');") == 1


def test_a_killed_process_gives_back_what_all_its_threads_held(tmp_path):
    named = [*SETTINGS, f"hearth.segment={tmp_path}/cache"]
    with host(named) as survivor, host(named) as victim:
        watcher = survivor.thread()
        for number in range(6):
            watcher.run(f"apcu_store('k{number}', str_repeat('s', 100_000));")
            victim.thread().stay().run(f"$held = apcu_fetch('k{number}');")
        watcher.run("apcu_clear_cache();")
        assert watcher.run(FIGURES)["retired_bytes"] > 600_000
        victim.process.kill()
        wait_for(lambda: watcher.run(FIGURES)["retired_bytes"] == 0, "the loans to come back")
        wait_for(lambda: watcher.run(FIGURES)["workers"] == 1, "the seats to come back")


def test_a_child_keeps_its_values_whatever_the_parents_threads_do():
    fork = f"""$rows = apcu_fetch('k');
        if ({LIBC}->fork() === 0) {{
            while (!apcu_exists('go')) {{ usleep(1000); }}
            apcu_store('verdict', [$rows === {ROWS}, apcu_fetch('k')[0]]);
            posix_kill(getmypid(), 9);
        }}"""
    churn = "apcu_store('k', array_fill(0, 20_000, 'other')); for ($i = 0; $i < 3; $i++) { apcu_fetch('k'); }"
    with host(SETTINGS) as server:
        parent, other = server.thread(), server.thread()
        parent.run(f"apcu_store('k', {ROWS}); apcu_fetch('k'); apcu_fetch('k');")
        parent.run(fork)
        for thread in [parent, other] * 60:
            thread.run(churn)
        other.run("apcu_store('go', 1);")
        wait_for(lambda: other.run("return apcu_exists('verdict');"), "the child")
        assert other.run("return apcu_fetch('verdict');") == [True, "other"]


def test_no_child_hangs_when_threads_fork_while_others_start_and_end():
    fork = f"""apcu_store('k', [1, 2]); apcu_fetch('k');
        if (($child = {LIBC}->fork()) === 0) {{
            apcu_fetch('k') === [1, 2] && opcache_get_status() && apcu_inc('children');
            posix_kill(getmypid(), 9);
        }}
        {LIBC}->waitpid($child, null, 0);"""

    def live(_):
        for _ in range(25):
            thread = server.thread()
            thread.run(fork)
            thread.end()

    with host(SETTINGS) as server, ThreadPoolExecutor(4) as clients:
        list(clients.map(live, range(4)))
        assert server.thread().run("return apcu_fetch('children');") == 100


def test_an_endless_request_keeps_its_loans_and_bounded_memory():
    with host(SETTINGS) as server:
        writer, worker = server.thread(), server.thread().stay()
        writer.run(f"apcu_store('k', {ROWS}); apcu_fetch('k'); apcu_fetch('k');")
        memory = []
        for number in range(400):
            writer.run(f"apcu_store('changing', array_fill(0, 10_000, {number})); apcu_fetch('changing');")
            assert worker.run("return apcu_fetch('changing')[9999];") == number
            assert worker.run(f"unset($lent); {cost_of('k')}") < 2000
            memory.append(server.kilobytes("RssAnon", "RssShmem"))
        figures = writer.run(FIGURES)
        assert figures["refused_stores"] == 0 and figures["retired_bytes"] < figures["total_bytes"] / 4
        assert max(memory[300:]) < max(memory[:200]) + 2000


def test_a_command_that_is_not_thread_safe_shares_a_named_segment(tmp_path):
    def command(code):
        library = os.environ.get("HEARTH_NTS_SO", ROOT / "target/release/libhearth.so")
        options = [f"-dextension={library}", f"-dhearth.segment={tmp_path}/cache"]
        return subprocess.check_output(["/usr/bin/php", "-n", *options, "-r", f"PHP_ZTS && exit(1); {code}"], text=True)

    value = f"[{ROWS}, str_repeat('s', 999), (object) ['a' => [1.5]], new ArrayObject([1])]"
    with host([*SETTINGS, f"hearth.segment={tmp_path}/cache"]) as server:
        thread = server.thread()
        fetches = (
            f"foreach ({value} as $i => $v) for ($n = 0; $n < 4; $n++) apcu_fetch($side . $i) == $v || exit('no');"
        )
        stores = f"foreach ({value} as $i => $v) apcu_store($side . $i, $v); {fetches}"
        thread.run(f"$side = 'server'; {stores}")
        assert command(f"$side = 'server'; {fetches} $side = 'command'; {stores} echo 'same';") == "same"
        assert thread.run(f"$side = 'command'; {fetches} return 'same';") == "same"
        assert thread.run(cost_of("command0")) < 2000


def test_what_one_thread_sets_is_not_anothers():
    with host([*SETTINGS, *extensions("igbinary"), "apc.serializer=igbinary", "apc.ttl=1h"]) as server:
        first, second = server.thread().stay(), server.thread().stay()
        first.run("ini_set('opcache.enable', '0'); ini_set('apc.use_request_time', '1');")
        state = "return [hearth_status()['script_cache']['enabled'], ini_get('apc.use_request_time')];"
        assert [first.run(state), second.run(state)] == [[False, "1"], [True, "0"]]
        first.run("apcu_store('k', new ArrayObject([1]));")
        assert second.run("return [...apcu_fetch('k')];") == [1]
        assert second.run("return ini_get_all('apcu')['apc.shm_size']['access'];") == 4
        assert "Hearth" in second.run("ob_start(); phpinfo(INFO_MODULES); return ob_get_clean();")


def test_the_engine_restarts_in_its_process_without_leaking():
    with host(SETTINGS) as server:
        sizes = []
        for _ in range(8):
            for thread in server.thread(), server.thread():
                thread.run("apcu_add('k', [1]) ?: apcu_inc('seen'); apcu_fetch('k');")
            assert thread.run("return apcu_fetch('seen');") == 1
            sizes.append(server.kilobytes("VmSize"))
            server.restart()
        assert sizes[-1] < sizes[2] + 200_000
