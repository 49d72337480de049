"""The script cache through releases, resets, overflow and killed workers."""

import os
import random
import re
import shutil
import signal
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path

import pytest

from harness.fpm import fpm
from harness.php import HEARTH, wait_for, write

FILES = 30
FIGURES = "return hearth_status()['script_cache'];"


def release(root, number, files=FILES):
    """About 40 kB of code a file. The page lists the release of every file that it ran."""
    folder = root / f"releases/{number}"
    methods = "".join(f"function m{m}($a) {{ return $a * {m} . ' in release {number}'; }}\n" for m in range(70))
    for file in range(files):
        parent = f"extends C{file - 1}" if file % 3 else ""
        write(folder / f"C{file}.php", f"<?php class C{file} {parent} {{ const RELEASE = {number}; {methods} }}")
    entry = f"""<?php
        spl_autoload_register(fn ($class) => require __DIR__ . "/$class.php");
        $releases = [{number}, C0::RELEASE];
        while (isset($_GET['until']) && apcu_store('waiting', 1) && !apcu_exists($_GET['until'])) {{ usleep(2000); }}
        for ($i = 0; $i < {files}; $i++) {{ $releases[] = constant("C$i::RELEASE"); }}
        echo implode(' ', array_unique($releases));
    """
    write(folder / "index.php", entry)
    (root / "next").symlink_to(folder)
    (root / "next").rename(root / "current")
    return root / "current/index.php"


@contextmanager
def load(server, script, check):
    """Two clients, for as long as the block lasts and for a million requests at most."""
    done = threading.Event()

    def client():
        for _ in range(500_000):
            if done.is_set():
                return
            check(*server.request(script))

    with ThreadPoolExecutor() as pool:
        clients = [pool.submit(client) for _ in range(2)]
        try:
            yield
        finally:
            done.set()
        for future in clients:
            future.result()


def kilobytes(server, field):
    statuses = (Path(f"/proc/{pid}/status").read_text() for pid in server.workers())
    return max(int(re.search(rf"{field}:\s+(\d+)", status)[1]) for status in statuses)


@pytest.mark.parametrize("limit", ["opcache.memory_consumption=16", "opcache.max_accelerated_files=200"])
def test_sixty_releases_pass_through_a_small_cache(tmp_path, limit):
    with fpm([*HEARTH, limit], workers=2) as server:
        for number in range(60):
            script = release(tmp_path, number)
            assert [server.get(script), server.get(script)] == [str(number)] * 2
            before = server.run(FIGURES)["hits"]
            server.get(script)
            assert server.run(FIGURES)["hits"] - before == FILES + 1
        figures = server.run(FIGURES)
        assert 0 < figures["renewals_for_memory"] + figures["renewals_for_keys"] < 20


def test_a_reset_neither_waits_for_a_slow_request_nor_leaves_others_uncached(tmp_path):
    script = release(tmp_path, 1)
    with fpm([*HEARTH, "opcache.validate_timestamps=0"], workers=3) as server:
        slow = server.start(script, "until=over")
        wait_for(lambda: server.run("return apcu_exists('waiting');"), "the slow request")
        assert server.run("return opcache_reset();")
        assert [server.get(script), server.get(script)] == ["1", "1"]
        figures = server.run(FIGURES)
        assert (figures["hits"], figures["generations"]) == (FILES + 1, 2)
        server.run("return apcu_store('over', 1);")
        assert slow.finish() == (200, "1")
        wait_for(lambda: server.run(FIGURES)["generations"] == 1, "the old generation to go")


def test_a_working_set_that_is_too_large_settles_and_says_so(tmp_path):
    script = release(tmp_path, 1, files=400)
    with fpm([*HEARTH, "opcache.memory_consumption=8", f"opcache.error_log={tmp_path}/log"]) as server:
        for _ in range(25):
            assert server.get(script) == "1"
            time.sleep(0.1)
        figures = server.run(FIGURES)
        assert figures["renewals_for_memory"] <= 4 and figures["full"] and figures["hits"] > 1000
    assert (tmp_path / "log").read_text().count("Raise opcache.memory_consumption") == 1


def test_workers_that_start_together_store_each_file_once(tmp_path):
    script = release(tmp_path, 1, files=200)
    with fpm(HEARTH, workers=6) as server:
        assert {exchange.finish() for exchange in [server.start(script) for _ in range(6)]} == {(200, "1")}
        server.get(script)
        figures = server.run(FIGURES)
        assert (figures["scripts"], figures["wasted_bytes"]) == (201, 0)


def test_workers_killed_while_storing_harm_nobody(tmp_path):
    script = release(tmp_path, 1)

    def check(status, page):
        assert (status, page) in [(200, "1"), (502, "")]

    with fpm(HEARTH, workers=3) as server:
        with load(server, script, check):
            for _ in range(60):
                server.request(server.folder / "eval.php", CODE="return opcache_reset();")
                time.sleep(random.random() / 100)
                with suppress(ProcessLookupError, IndexError):
                    os.kill(random.choice(server.workers()), signal.SIGKILL)
        assert server.get(script) == "1" and "SIGSEGV" not in server.log() and "SIGABRT" not in server.log()
        wait_for(lambda: server.run(FIGURES)["generations"] == 1, "the dead workers' generations to go")


@pytest.mark.soak
def test_releases_and_resets_under_load_beside_a_slow_request(tmp_path):
    releases = 1000 if os.environ.get("HEARTH_SOAK") else 60
    script, pages = release(tmp_path, 0), []

    def check(status, page):
        assert status == 200 and page.isdigit(), f"failed or mixed: {status} {page[:500]}"
        pages.append(page)

    with fpm([*HEARTH, "opcache.memory_consumption=16"], workers=4) as server:
        slow = server.start(script, "until=over")
        wait_for(lambda: server.run("return apcu_exists('waiting');"), "the slow request")
        memory = []
        with load(server, script, check):
            for number in range(1, releases + 1):
                assert server.get(release(tmp_path, number)) == str(number)
                if number % 25 < 3:
                    server.run("return opcache_reset();")
                if number > 50:
                    shutil.rmtree(tmp_path / f"releases/{number - 50}")
                memory.append((kilobytes(server, "RssAnon"), kilobytes(server, "RssShmem")))
                assert server.run(FIGURES)["generations"] <= 5
        server.run("return apcu_store('over', 1);")
        assert slow.finish() == (200, "0")
    early, late = ([max(column) for column in zip(*half, strict=True)] for half in (memory[:30], memory[30:]))
    print(
        f"{releases} releases, {len(pages)} requests. Peak private and shared kB a worker: {early} early, {late} later"
    )
    assert late[0] < early[0] + 3000 and late[1] < 3 * 16 * 1024
