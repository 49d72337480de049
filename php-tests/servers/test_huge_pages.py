"""Both caches and the workers' heaps move into transparent huge pages as they fill, and read the same afterwards."""

import os
import re
import tempfile
from pathlib import Path

import pytest

from harness.fpm import fpm
from harness.php import HEARTH, php, write


def choice(name):
    path = Path("/sys/kernel/mm/transparent_hugepage") / name
    return re.search(r"\[(.*)]", path.read_text())[1] if path.exists() else "never"


KERNEL = tuple(map(int, re.findall(r"\d+", os.uname().release)[:2]))
pytestmark = pytest.mark.skipif(
    KERNEL < (6, 1) or choice("shmem_enabled") != "never" or {choice("enabled"), choice("defrag")} & {"never", "defer"},
    reason="NOT RUN: this kernel gives shared memory huge pages either always or never",
)

REPORT = """
    preg_match('/ShmemPmdMapped: *(\\d+)/', file_get_contents('/proc/self/smaps_rollup'), $match);
    echo $match[1];
"""
VALUES = """
    for ($i = 0; $i < $argv[1]; $i++) { apcu_store("k$i", str_repeat("$i,", 200)); }
    for ($i = 0; $i < $argv[1]; $i++) { apcu_fetch("k$i") === str_repeat("$i,", 200) || exit(1); }
"""


def kilobytes(settings, code, argument):
    return int(php([*HEARTH, *settings], "-r", code + REPORT, "--", str(argument)))


def test_the_user_cache_takes_them_once_it_has_grown():
    assert kilobytes([], VALUES, 10) == 0
    assert kilobytes([], VALUES, 8000) >= 2048
    assert kilobytes(["hearth.huge_pages=0"], VALUES, 8000) == 0


def test_a_named_segment_takes_them_too():
    with tempfile.TemporaryDirectory(dir="/dev/shm") as folder:
        assert kilobytes([f"hearth.segment={folder}/cache"], VALUES, 8000) >= 2048


def test_the_script_cache_takes_them_once_it_has_grown(tmp_path):
    for number in range(60):
        write(tmp_path / f"{number}.php", "<?php $sum = 0;" + "$sum += $step;" * 3000 + "return $sum;")
    code = """
        for ($step = 0; $step < 120; $step++) {
            (require "$argv[1]/" . $step % 60 . '.php') === 3000 * $step || exit(1);
        }
    """
    assert kilobytes(["opcache.enable_cli=1"], code, tmp_path) >= 2048
    assert kilobytes(["opcache.enable_cli=1", "hearth.huge_pages=0"], code, tmp_path) == 0


@pytest.mark.skipif(choice("enabled") == "always", reason="NOT RUN: this kernel gives all private memory huge pages")
@pytest.mark.parametrize(("statements", "is_moved"), [(10, False), (6000, True)])
def test_a_command_with_a_file_cache_takes_them_only_for_much_code(tmp_path, statements, is_moved):
    report = "echo file_get_contents('/proc/self/smaps_rollup');"
    script = write(tmp_path / "command.php", "<?php $sum = $step = 1;" + "$sum += $step;" * statements + report)
    settings = [*HEARTH, "opcache.enable_cli=1", f"opcache.file_cache={tmp_path}", "opcache.file_cache_only=1"]
    for _ in ("compiled", "read"):
        assert (int(re.search(r"AnonHugePages: *(\d+)", php(settings, script))[1]) >= 2048) == is_moved


@pytest.mark.skipif(choice("enabled") == "always", reason="NOT RUN: this kernel gives every heap huge pages")
@pytest.mark.parametrize(
    ("strings", "settings", "is_moved"),
    [(6000, [], True), (10, [], False), (6000, ["hearth.huge_pages=0"], False), (6000, ["hearth.warm_start=0"], False)],
)
def test_a_workers_heap_takes_them_if_its_requests_fill_it(strings, settings, is_moved):
    code = f'for ($i = 0; $i < {strings}; $i++) $all[] = str_repeat("$i,", 100); return md5(implode($all));'
    with fpm([*HEARTH, *settings]) as server:
        assert len({server.run(code) for _ in range(20)}) == 1
        usage = Path(f"/proc/{server.workers()[0]}/smaps_rollup").read_text()
    assert (int(re.search(r"AnonHugePages: *(\d+)", usage)[1]) >= 2048) == is_moved
