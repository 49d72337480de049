"""`hearth dump` and `hearth load`: a backup holds the whole segment, and a restore is whole or fails."""

import gzip
import os
import platform
import re
import struct

import pytest

from harness.command import hearth_command, run, screen_of
from harness.fpm import fpm
from harness.php import HEARTH, ROOT, php

SAMPLES = ROOT / "php-tests/samples"
NAMES = ["", "shop", "a blog; with é"]


def hearth(segment, *words, status=0, settings=()):
    done = run([*hearth_command([*HEARTH, *settings]), "--segment", segment, *words], status)
    return (done.stderr or done.stdout).decode()


def contents(segment):
    return [hearth(segment, "keys", f"--namespace={name}").split() for name in NAMES]


def version(snapshot):
    return struct.unpack_from("<I", snapshot.read_bytes(), 8)[0]


@pytest.fixture
def old(tmp_path):
    for number, name in enumerate(NAMES):
        hearth(tmp_path / "old", "set", f"key{number}", "value", f"--namespace={name}", settings=["apc.shm_size=2M"])
    return tmp_path / "old"


@pytest.fixture
def new(tmp_path):
    return tmp_path / "new"


@pytest.fixture
def backup(tmp_path):
    return tmp_path / "backup"


@pytest.mark.parametrize("settings", [[], ["hearth.namespace=shop"], ["apc.shm_size=3M"]], ids=str)
def test_every_namespace_comes_back_in_another_segment(old, new, backup, settings):
    assert hearth(old, "dump", backup, settings=settings) == "dumped 3\n" and version(backup) == 2
    assert hearth(new, "load", backup, settings=settings) == "loaded 3\n"
    assert contents(new) == [["key0"], ["key1"], ["key2"]]


def test_the_namespaces_of_running_pools_are_saved_and_restored(tmp_path, backup):
    pools = {"www": [], "shop": ["php_admin_value[hearth.namespace]=shop", "user=nobody"]}
    with fpm([*HEARTH, f"hearth.segment={tmp_path}/a"], workers=2, pools=pools) as server:
        [server.run(f"apcu_store('k', ['{pool}'], 1000);", pool) for pool in pools for _ in range(4)]
        assert hearth(tmp_path / "a", "dump", backup) == "dumped 2\n"
    with fpm([*HEARTH, f"hearth.segment={tmp_path}/b"], pools=pools) as server:
        assert server.run("return apcu_fetch('k');", "shop") is False
        hearth(tmp_path / "b", "load", backup)
        assert [server.run("return apcu_fetch('k');", pool) for pool in pools] == [["www"], ["shop"]]


def test_one_namespace_is_taken_from_a_backup_or_dumped_alone(old, new, backup):
    hearth(old, "dump", backup)
    assert hearth(new, "load", backup, "--namespace=shop") == "loaded 1\n"
    assert contents(new) == [[], ["key1"], []]
    assert hearth(old, "dump", backup, "--namespace=shop") == "dumped 1\n" and version(backup) == 1
    hearth(new, "load", backup)
    assert contents(new) == [["key1"], ["key1"], []]


def test_a_pool_reaches_no_other_namespace_through_a_snapshot(old, backup):
    hearth(old, "dump", backup), hearth(old, "clear"), hearth(old, "clear", "--namespace=shop")
    pools = {"www": ["php_admin_value[hearth.namespace]=shop"]}
    with fpm([*HEARTH, f"hearth.segment={old}"], pools=pools) as server:
        code = f"return [@hearth_dump('{backup}', true), @hearth_load('{backup}', true), hearth_load('{backup}')];"
        assert server.run(code) == [False, False, 1]
    assert contents(old) == [[], ["key1"], ["key2"]]


@pytest.mark.skipif(platform.machine() != "x86_64", reason="the sample was made on x86-64")
def test_a_namespace_that_an_earlier_release_left_nameless_is_saved_too(tmp_path, new, backup):
    (old := tmp_path / "old").write_bytes(gzip.decompress((SAMPLES / "segment-1-full.gz").read_bytes()))
    old.chmod(0o600)
    total = int(hearth(old, "dump", backup).split()[1])
    assert "50 entries were left out" in hearth(new, "load", backup, status=1)
    assert hearth(new, "keys", "--namespace=shop") == ""
    assert hearth(new, "load", backup) == f"loaded {total}\n"
    assert len(hearth(new, "keys", "--namespace=shop").split()) == 50


@pytest.fixture
def large(tmp_path):
    fill = "for ($i = 0; $i < 400; $i++) { apcu_store(\"k$i\", str_repeat('x', 10_000)); }"
    php([*HEARTH, f"hearth.segment={tmp_path}/large"], "-r", fill)
    return tmp_path / "large"


def test_a_load_that_evicts_what_it_has_stored_fails(large, new, backup):
    hearth(large, "dump", backup)
    complaint = hearth(new, "load", backup, status=1, settings=["apc.shm_size=2M"])
    lost = int(re.search(r"(\d+) entries found no room", complaint)[1])
    assert lost == 400 - len(hearth(new, "keys").split()) > 100


def test_progress_is_shown_on_a_terminal_and_then_wiped(large, new, backup):
    for segment, verb in [(large, "dump"), (new, "load")]:
        screen = screen_of([*hearth_command(), "--segment", segment, verb, backup]).decode()
        percentages = [int(each) for each in re.findall(r"(\d+)%", screen)]
        assert len(percentages) > 50 and percentages == sorted(percentages)
        assert screen.endswith(f"\r\033[K{verb}ed 400\n")


@pytest.mark.parametrize(
    ("interruption", "output"),
    [("throw new Exception('stop')", "stop"), ("exit('exit')", "exit"), ("trigger_error('!', E_USER_ERROR)", "Fatal")],
)
def test_a_dump_that_its_listener_ends_leaves_no_file(large, backup, interruption, output):
    code = f"""register_shutdown_function(fn () => [print(apcu_exists('k1') ? ' intact' : ''), exit(0)]);
        try {{ hearth_dump('{backup}', true, fn () => {interruption}); }}
        catch (Exception $e) {{ echo $e->getMessage(); }}"""
    printed = php([*HEARTH, f"hearth.segment={large}"], "-r", code)
    assert output in printed and printed.endswith(" intact") and os.listdir(backup.parent) == ["large"]


def test_a_listener_cannot_start_a_second_load(large, backup):
    hearth(large, "dump", backup)
    code = f"echo hearth_load('{backup}', false, fn ($percent) => $percent === 80 && hearth_load('{backup}'));"
    printed = php(HEARTH, "-r", code)
    assert "another dump or load is under way" in printed and printed.endswith("400")
