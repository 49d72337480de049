"""Native code that writes into a fetched value changes no stored entry, and harms no process."""

import signal
import subprocess

import pytest

from harness.fpm import fpm
from harness.php import HEARTH, ROOT, command, extensions, php, write

SETTINGS = [*HEARTH, *extensions("ffi posix sockets"), "ffi.enable=1"]
PRELUDE = f"""require '{ROOT}/php-tests/support.inc';
    const IDS = ['Page', 404, 405.5];
    // It turns the numbers into strings, in place.
    function spoil(array $list): array {{
        unserialize('i:1;', ['allowed_classes' => $list]);
        return $list;
    }}
    function libc(): FFI {{
        return FFI::cdef('void *memset(char *, int, size_t); long read(int, char *, size_t); int open(char *, int);
            long strlen(long); void *signal(int, void *); void _exit(int);');
    }}
    function is_lent(string $key): bool {{
        apcu_fetch($key);
        $before = memory_get_usage();
        $value = hearth_inspect($key)['value'];
        return memory_get_usage() - $before < 1000;
    }}
"""
# Past this many loans, a request gets copies.
SPEND_LOANS = "for ($i = 0; $i < 9000; $i++) { apcu_store('x', str_repeat('x', 99)); apcu_fetch('x'); }"


@pytest.fixture(params=["anonymous", "file", "named"])
def settings(request, tmp_path):
    backings = {"file": [f"apc.mmap_file_mask={tmp_path}/apc.XXXXXX"], "named": [f"hearth.segment={tmp_path}/cache"]}
    return [*SETTINGS, *backings.get(request.param, [])]


def run(code, settings=SETTINGS):
    return php(settings, "-r", PRELUDE + code).strip()


def test_no_process_fetches_what_was_written(settings):
    code = """apcu_store('k', IDS);
        for ($i = 0; $i < 5; $i++) { $spoilt = spoil(apcu_fetch('k')); apcu_fetch('k') === IDS || exit("changed"); }
        in_child(fn () => show($spoilt, spoil(apcu_fetch('k'))[1], apcu_fetch('k')));
        show(iterator_to_array(new APCUIterator(['k']))['k']['value']);"""
    assert run(code, settings).splitlines() == [
        '["Page","404","405.5"] "404" ["Page",404,405.5]',
        '["Page",404,405.5]',
    ]


def test_a_writer_still_sees_what_others_store_beside_the_value(settings):
    code = """apcu_store('k', IDS);
        $spoilt = spoil(apcu_fetch('k'));
        for ($round = 0; $round < 20; $round++) {
            $expected = array_map(fn ($n) => $n % 2 ? ["$round:$n"] : str_repeat("$round:$n", 30), range(0, 200));
            in_child(fn () => [apcu_store($expected), apcu_fetch(array_map('strval', range(0, 200)))]);
            array_map('apcu_fetch', range(0, 200)) === $expected || exit("stale in round $round");
        }
        show($spoilt);"""
    assert run(code, settings) == '["Page","404","405.5"]'


def test_copies_of_a_value_that_was_written_to_do_not_free_its_elements():
    code = """$rows = array_map(fn ($n) => ['Page', 1000 + $n], range(0, 9999));
        apcu_store(['rows' => $rows, 'beside' => IDS]);
        ['rows' => $lent, 'beside' => $beside] = apcu_fetch(['rows', 'beside']);
        foreach ([...$lent, $beside] as $row) {
            spoil($row);
            for ($i = 0; $i < 3; $i++) { $copy = $row; $copy[] = 1; $object = (object) $row; $object->more = 1; }
        }
        gc_collect_cycles();
        $reuse = array_map(fn ($n) => "#$n", range(0, 99999));
        $expected = array_map('strval', range(1000, 10999));
        show(array_column($lent, 1) === $expected, $beside, apcu_fetch('rows') === $rows);"""
    assert run(code) == 'true ["Page","404","405.5"] true'


@pytest.mark.parametrize("before", ["", SPEND_LOANS], ids=["lent", "copied"])
@pytest.mark.parametrize(
    ("value", "write_to"),
    [
        ("str_repeat('s', 200_000)", "libc()->memset($v, 0, 200_000)"),
        ("['a' => [str_repeat('s', 99)]]", "libc()->memset($v['a'][0], 0, 9)"),
        ("(object) ['ids' => IDS]", "spoil($v->ids)"),
        ("[[IDS]]", "spoil($v[0][0])"),
        ("['sec' => '5', 'usec' => 0.5]", "socket_set_option(socket_create(1, 1, 0), SOL_SOCKET, SO_RCVTIMEO, $v)"),
    ],
)
def test_every_kind_of_value_is_fetched_as_stored_after_a_write(before, value, write_to):
    if before and "$v['a']" in write_to:
        # The strings of a copy are watched only in a request that is known to write.
        before = f"apcu_store('ids', IDS); spoil(apcu_fetch('ids')); {before}"
    code = f"""{before} apcu_store('k', {value});
        for ($i = 0; $i < 6; $i++) {{
            $v = apcu_fetch('k');
            serialize($v) === serialize({value}) || exit("changed in round $i");
            {write_to};
            serialize($v) !== serialize({value}) || exit("not written in round $i");
        }}"""
    assert run(code) == ""


def test_the_kernel_is_refused_a_write():
    code = """apcu_store('k', $text = str_repeat('s', 9999));
        show(libc()->read(libc()->open('/dev/zero', 0), apcu_fetch('k'), 9999), apcu_fetch('k') === $text);"""
    assert run(code) == "-1 true"


def test_the_next_request_borrows_again_and_keeps_no_mapping(settings, tmp_path):
    code = """apcu_add('k', [IDS, range(0, 999)]);
        show(is_lent('k'), spoil(apcu_fetch('k')[0])[1], apcu_fetch('k')[0][1], count(file('/proc/self/maps')));
        isset($_GET['die']) && trigger_error('stop', E_USER_ERROR);"""
    script = write(tmp_path / "a.php", f"<?php {PRELUDE} {code}")
    with fpm([*settings, "display_errors=0"]) as server:
        answers = [server.request(script, "die" if number % 2 else "")[1] for number in range(30)]
    assert answers[0].startswith('true "404" 404 ') and set(answers[5:]) == {answers[5]}
    assert answers[5].startswith('true "404" 404 ')


@pytest.mark.parametrize(
    "meddling",
    [
        "for ($i = 0; $i < 20; $i++) { pcntl_signal(SIGSEGV, $i % 2 ? fn () => exit('handled') : SIG_DFL); }",
        "pcntl_sigprocmask(SIG_BLOCK, [SIGSEGV]);",
    ],
)
def test_a_script_that_meddles_with_signals_survives_a_write(meddling):
    for order in (f"{meddling} $v = apcu_fetch('k');", f"$v = apcu_fetch('k'); {meddling}"):
        assert run(f"apcu_store('k', IDS); {order} show(spoil($v)[1], apcu_fetch('k')[1]);") == '"404" 404'


@pytest.mark.parametrize(
    ("before", "after"),
    [("", "pcntl_signal_dispatch();"), ("pcntl_async_signals(true);", "usleep(1);"), ("", "declare(ticks=1) { 1; }")],
)
def test_a_signal_callback_survives_a_write(before, after):
    code = f"""apcu_store('k', IDS);
        $v = apcu_fetch('k');
        pcntl_signal(SIGUSR1, fn () => null);
        pcntl_signal(SIGUSR2, fn () => show(spoil($v)[1], apcu_fetch('k')[1]));
        {before} posix_kill(getmypid(), SIGUSR1); posix_kill(getmypid(), SIGUSR2); {after}"""
    assert run(code) == '"404" 404'


@pytest.mark.parametrize(
    ("code", "status"),
    [
        ("libc()->strlen(8);", -signal.SIGSEGV),
        ("posix_kill(getmypid(), SIGSEGV);", -signal.SIGSEGV),
        ("pcntl_signal(SIGSEGV, SIG_IGN); posix_kill(getmypid(), SIGSEGV);", 0),
        ("pcntl_signal(SIGSEGV, fn () => exit(7)); posix_kill(getmypid(), SIGSEGV); pcntl_signal_dispatch();", 7),
        # With `_exit` as the other handler, the status is the signal's number.
        ("$c = libc(); $c->signal(SIGSEGV, $c->_exit); pcntl_signal(SIGUSR1, SIG_IGN); spoil($v); $c->strlen(8);", 11),
    ],
)
def test_other_faults_go_where_they_would_have(code, status):
    prelude = f"{PRELUDE} posix_setrlimit(POSIX_RLIMIT_CORE, 0, 0); apcu_store('k', IDS); $v = apcu_fetch('k');"
    assert subprocess.run(command(SETTINGS, "-r", prelude + code), timeout=30).returncode == status


def test_strict_protection_crashes_and_none_lets_the_write_through():
    code = f"{PRELUDE} posix_setrlimit(POSIX_RLIMIT_CORE, 0, 0); apcu_store('k', IDS); spoil(apcu_fetch('k'));"
    strict = command([*SETTINGS, "hearth.protect_values=strict"], "-r", code)
    assert subprocess.run(strict).returncode == -signal.SIGSEGV
    assert php([*SETTINGS, "hearth.protect_values=0"], "-r", f"{code} show(apcu_fetch('k')[1]);") == '"404"\n'


def test_values_are_copied_where_there_can_be_no_view():
    refuse = ["strace", "-o", "/dev/null", "-e", "trace=mremap", "-e", "inject=mremap:error=EINVAL"]
    code = f"{PRELUDE} apcu_store('k', IDS); show(spoil(apcu_fetch('k'))[1], apcu_fetch('k')[1]);"
    done = subprocess.run([*refuse, *command(SETTINGS, "-r", code)], capture_output=True, text=True)
    assert done.stdout == '"404" 404\n' and done.stderr == ""
