"""A named segment: shared by unrelated processes, and outliving all of them."""

import os
import shutil
import signal
import struct
import subprocess
import tempfile
import threading
import time
import zlib
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import pytest

from harness.fpm import fpm
from harness.php import HEARTH, LIBRARY, command, extensions, php, wait_for, write

ROWS = "array_map(fn ($i) => ['id' => $i, 'name' => \"row $i\", 'tags' => ['a', [], 7 => 1.5]], range(1, 500))"
ADDRESS, BOOT, SEALED = 5, 7, 8


@pytest.fixture
def path(tmp_path):
    return tmp_path / "segment"


def named(path, *settings):
    return [*HEARTH, f"hearth.segment={path}", "hearth.max_workers=32", "log_errors=0", *settings]


def run(path, code, *settings):
    return php(named(path, *settings), "-r", code)


def relabel(path, word, value):
    with path.open("r+b") as file:
        words = list(struct.unpack("<15Q", file.read(120)))
        words[word] = value
        label = struct.pack("<15Q", *words)
        file.seek(0)
        file.write(label + struct.pack("<Q", zlib.crc32(label)))


def test_a_restart_empties_the_cache_by_default():
    for _ in range(2):
        with fpm(HEARTH) as server:
            assert server.run("return apcu_inc('starts');") == 1


def test_commands_share_it_without_enable_cli_and_fetch_without_copying(path):
    with fpm(named(path)) as server:
        server.run(f"apcu_store('rows', {ROWS}); apcu_fetch('rows');")
        code = "$m = memory_get_usage(); $rows = apcu_fetch('rows'); echo memory_get_usage() - $m, ' ', count($rows);"
        words = command(named(path), "-r", f"{code} apcu_store('from cron', 7);")
        at = words.index("apc.enable_cli=1")
        assert subprocess.check_output(words[: at - 1] + words[at + 1 :], text=True) == "0 500"
        assert server.run("return apcu_fetch('from cron');") == 7


def test_a_process_at_another_address_copies(path):
    run(
        path, f"apcu_store(['rows' => {ROWS}, 'object' => (object) ['a' => [1, 'b']]]); apcu_fetch(['rows', 'object']);"
    )
    relabel(path, ADDRESS, 1 << 62)
    code = f"""$status = hearth_status()['user_cache'];
        echo json_encode([$status['copies_arrays'], $status['lendable_array_bytes'] > 0,
            apcu_fetch('rows') === {ROWS}, apcu_fetch('object'), hearth_dump('{path}.dump')]);"""
    assert run(path, code) == '[true,true,true,{"a":[1,"b"]},2]'


def test_it_survives_the_killing_of_everything(path):
    with fpm(named(path), workers=2) as server:
        server.run(f"apcu_store('rows', {ROWS}); apcu_fetch('rows');")
        writing = server.start(
            server.folder / "eval.php", CODE="for (;;) apcu_store('busy', range(0, apcu_inc('n') % 99));"
        )
        wait_for(lambda: server.run("return apcu_fetch('n');") > 1000, "the writer")
        for process in [*server.workers(), server.master.pid]:
            os.kill(process, signal.SIGKILL)
        writing.finish()
    with fpm(named(path)) as server:
        assert (
            server.run(f"return [apcu_fetch('rows') === {ROWS}, apcu_store('busy', 1), apcu_inc('n') > 1000];")
            == [True] * 3
        )


def test_no_acknowledged_increment_is_lost_across_fifty_reloads(path, tmp_path):
    script = write(tmp_path / "count.php", "<?php echo 'counted ', apcu_inc('count');")
    with fpm(named(path), workers=2) as server, ThreadPoolExecutor() as threads:
        done, deadline = threading.Event(), time.monotonic() + 120

        def load():
            answers = []
            while not done.is_set() and time.monotonic() < deadline:
                with suppress(OSError):
                    answers.append(server.request(script)[1])
            return answers

        loads = [threads.submit(load) for _ in range(2)]
        try:
            for reloads in range(1, 51):
                wait_for(lambda n=reloads: server.log().count("ready to handle") == n, "a reload")
                time.sleep(0.02)
                server.master.send_signal(signal.SIGUSR2)
            wait_for(lambda: server.log().count("ready to handle") == 51, "the last reload")
        finally:
            done.set()
        answers = [answer for each in loads for answer in each.result()]
        counts = [int(answer.split()[1]) for answer in answers if answer.startswith("counted")]
        assert len(counts) > 50 and max(Counter(counts).values()) == 1
        assert max(counts) <= server.run("return apcu_fetch('count');") <= len(answers)


def test_processes_that_create_it_at_once_get_one_cache(tmp_path):
    for round in range(5):
        words = command(named(tmp_path / str(round), "apc.shm_size=2M"), "-r", "echo apcu_inc('n');")
        processes = [subprocess.Popen(words, stdout=subprocess.PIPE, text=True) for _ in range(6)]
        assert sorted(process.communicate()[0] for process in processes) == list("123456")
    assert len(list(tmp_path.iterdir())) == 5


def test_its_size_changes_only_when_nobody_is_attached(path):
    size = "echo round(apcu_sma_info()['seg_size'] / 2 ** 20);"
    with fpm(named(path, "apc.shm_size=4M", "hearth.keep_prefixes=keep:")) as server:
        server.run(f"apcu_store('rows', {ROWS}, 500); apcu_fetch('rows'); apcu_store('keep:n', 1);")
        said = run(path, f"apcu_store('other', 2); {size}", "apc.shm_size=8M", "hearth.namespace=other")
        assert "apc.shm_size=8M has no effect" in said and said.endswith("\n4")
    assert run(path, size) == "4"
    check = f"""echo json_encode([apcu_fetch('rows') === {ROWS}, apcu_key_info('rows')['ttl'], apcu_fetch('other'),
        hearth_status()['user_cache']['kept_bytes'] > 0]);"""
    assert run(path, size + check, "apc.shm_size=8M") == "8[true,500,false,true]"
    assert run(path, f"{size} echo apcu_fetch('other');", "apc.shm_size=2M", "hearth.namespace=other") == "22"


def test_shrinking_says_what_it_evicts_and_never_drops_a_kept_key(path):
    fill = "for ($i = 0; $i < 2000; $i++) apcu_store(\"%s$i\", str_repeat('x', 1000));"
    run(path, fill % "keep:" + fill % "cold:", "apc.shm_size=8M", "hearth.keep_prefixes=keep:")
    count = "echo '=', (new APCUIterator('/^keep:/'))->getTotalCount();"
    output = run(path, count, "apc.shm_size=1M")
    assert "keeps its size" in output and output.endswith("=2000")
    output = run(path, count, "apc.shm_size=3M")
    assert "which evicted" in output and output.endswith("=2000")


def overwrite(path, offset, data):
    with path.open("r+b") as file:
        file.seek(offset)
        file.write(data)


def as_symlink(path):
    path.symlink_to(path.rename(path.with_name("real")))


def power_cut(path):
    relabel(path, SEALED, 0)
    relabel(path, SEALED + 1, 0)
    relabel(path, BOOT, 1)


@pytest.mark.parametrize(
    ("spoil", "reason"),
    [
        (lambda path: path.write_text("notes"), "not a Hearth segment"),
        (lambda path: path.write_text(""), "not a Hearth segment"),
        (lambda path: os.truncate(path, 100_000), "truncated"),
        (lambda path: os.truncate(path, 20), "truncated"),
        (lambda path: relabel(path, 1, 99), "format version, 99,"),
        (lambda path: overwrite(path, 17, b"\xff"), "damaged"),
        (lambda path: overwrite(path, 500_000, b"\xff"), "damaged"),
        (power_cut, "when the machine stopped"),
        (as_symlink, "symlink"),
        (lambda path: path.chmod(0o666), "0666"),
        (lambda path: path.chmod(0o660), "0660"),
    ],
)
def test_an_untrusted_file_is_refused_and_left_alone(path, spoil, reason):
    run(path, "apcu_store('k', 'old');", "apc.shm_size=1M")
    assert path.stat().st_mode & 0o777 == 0o600
    spoil(path)
    before = path.read_bytes()
    output = run(
        path, "echo json_encode([apcu_fetch('k'), apcu_store('k', 1), hearth_status()['user_cache']['shared']]);"
    )
    assert reason in output and "private cache" in output and output.endswith("[false,true,false]")
    assert path.read_bytes() == before


def test_a_copy_of_a_segment_in_use_is_refused(path):
    run(path, f"apcu_store('k', 1); copy('{path}', '{path}.copy'); chmod('{path}.copy', 0600);")
    assert "in use when it was copied" in run(f"{path}.copy", "")


def test_a_file_that_was_left_in_order_opens_after_a_reboot(path):
    run(path, "apcu_store('k', 'old', 100);")
    relabel(path, BOOT, 1)
    assert run(path, "echo apcu_fetch('k');") == "old"


@pytest.mark.parametrize(
    "setting", ["hearth.segment_mode=rw", "hearth.segment_group=no-such", "hearth.segment_owner=no-such"]
)
def test_a_bad_setting_is_named(path, setting):
    assert setting.split("=")[0] + " must be" in run(path, "", setting)
    assert not path.exists()


def test_a_pool_is_told_that_it_cannot_name_one(path):
    with fpm(
        HEARTH, pools={"www": [f"php_admin_value[hearth.segment]={path}", f"php_admin_value[error_log]={path}.log"]}
    ) as server:
        server.run("return 1;")
    assert "no effect in a pool" in path.with_suffix(".log").read_text()


def test_an_entry_names_its_serializer(path):
    run(path, "apcu_store('k', ['a' => 1]);", *extensions("igbinary"), "apc.serializer=igbinary")
    assert run(path, "echo json_encode(apcu_fetch('k'));", *extensions("igbinary")) == '{"a":1}'
    assert run(path, "echo json_encode(apcu_fetch('k'));") == "false"


def test_a_command_reaches_the_script_cache(path, tmp_path):
    one, two = (write(tmp_path / name, "<?php echo 1;") for name in ("one.php", "two.php"))
    with fpm(named(path, "opcache.validate_timestamps=0"), workers=2) as server:

        def pages():
            return {server.get(one) + server.get(two) for _ in range(4)}

        assert pages() == {"11"}
        write(one, "<?php echo 2;"), write(two, "<?php echo 2;")
        assert pages() == {"11"}
        assert php(named(path), "-r", "var_export(opcache_invalidate('one.php'));", cwd=tmp_path) == "true"
        assert pages() == {"21"}
        assert run(path, "var_export(opcache_reset());") == "true"
        assert pages() == {"22"}
        write(two, "<?php echo 3;")
        run(path, f"opcache_invalidate('{two}'); for ($i = 0; $i < 5000; $i++) opcache_invalidate('{one}');")
        assert pages() == {"23"}


as_root = pytest.mark.skipif(os.geteuid() != 0, reason="needs root, to act as other users and to mount")


@as_root
def test_a_root_master_shares_with_www_data_and_with_nobody_else():
    # Other users cannot enter pytest's folders.
    with tempfile.TemporaryDirectory() as name:
        os.chmod(name, 0o755)
        path, library = Path(name, "segment"), Path(name, "hearth.so")
        library.write_bytes(LIBRARY.read_bytes())
        settings = [f"extension={library}", f"hearth.segment={path}", "hearth.segment_group=www-data", "log_errors=0"]

        def cron(user, group):
            words = command(settings, "-r", "echo apcu_inc('n');")
            return subprocess.check_output(words, user=user, group=group, extra_groups=[], text=True, cwd="/")

        with fpm(settings, pools={"www": ["user=www-data", "group=www-data"]}) as server:
            assert server.run("return apcu_inc('n');") == 1
            assert (path.group(), path.stat().st_mode & 0o777) == ("www-data", 0o660)
            assert cron("www-data", "www-data") == "2"
            assert "Permission denied" in cron("nobody", "nogroup")
        os.chown(path, 65534, -1)
        assert "owner is a stranger" in cron("root", "root")
        shutil.chown(path, "www-data")
        assert cron("root", "root") == "3"


@as_root
def test_a_full_file_system_is_a_message_at_startup(tmp_path):
    if subprocess.run(["mount", "-t", "tmpfs", "-o", "size=4m", "tmpfs", tmp_path]).returncode:
        pytest.skip("cannot mount a tmpfs here")
    try:
        output = run(tmp_path / "segment", "echo apcu_inc('n');", "apc.shm_size=8M")
        assert "No space left" in output and output.endswith("1") and not list(tmp_path.iterdir())
    finally:
        subprocess.run(["umount", tmp_path], check=True)
