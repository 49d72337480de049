"""A request runs one release, whenever the `current` link moves and whoever resets the cache."""

import shutil
import threading
import time
from itertools import cycle

import pytest

from harness.fpm import fpm
from harness.php import HEARTH, extensions, php, wait_for, write

CHECKS = {
    "never": ["opcache.validate_timestamps=0"],
    "by default": [],
    "each second": ["opcache.revalidate_freq=1"],
    "always, watched": ["opcache.revalidate_freq=0"],
    "always, by stat": ["opcache.revalidate_freq=0", "hearth.watch_files=0", "realpath_cache_size=0"],
    "by path": ["opcache.revalidate_path=1"],
}
# Each file is reached in another way.
WAYS = {
    "a": 'require_once "$root/current/a.php"',
    "b": 'require "$root/current/b.php"',
    "c": "require __DIR__ . '/c.php'",
    "d": "require './d.php'",
    "e": "require_once 'e.php'",
    "f": "set_include_path(\"$root/current/lib\"); require 'f.php'",
    "g": 'require "$root/current/lib/../g.php"',
    "h": 'require "file://$root/current/h.php"',
    "i": "chdir(\"$root/current/lib\"); require '../i.php'",
    "excluded": 'require "$root/current/excluded.php"',
}
every_check = pytest.mark.parametrize("check", CHECKS)


def release(root, number):
    for name in WAYS:
        code = f"<?php function {name}() {{}} $seen[] = {number};"
        write(root / f"r{number}/{'lib/' if name == 'f' else ''}{name}.php", code)
    first, *rest = WAYS.values()
    entry = f"""<?php $root = '{root}'; $seen = [{number}]; {first};
        while (isset($_GET['wait']) && apcu_store("waiting$_GET[wait]", 1) && !apcu_exists('go')) usleep(2000);
        {";".join(rest)}; {first}; require_once __DIR__ . '/a.php';
        echo implode(' ', array_unique($seen));"""
    write(root / f"r{number}/index.php", entry)


def point(root, number):
    (root / "next").symlink_to(f"r{number}")
    (root / "next").rename(root / "current")


@pytest.fixture
def site(tmp_path):
    release(tmp_path, 1), release(tmp_path, 2), point(tmp_path, 1)
    return tmp_path


def serve(check, workers=2):
    return fpm([*HEARTH, *CHECKS[check], "apc.filters=excluded"], workers=workers)


def start_slow(server, site, number=0):
    slow = server.start(site / "current/index.php", f"wait={number}")
    wait_for(lambda: server.run(f"return apcu_exists('waiting{number}');"), "the slow request")
    return slow


@every_check
@pytest.mark.parametrize("is_warm", [False, True])
def test_a_running_request_stays_in_its_release(site, check, is_warm):
    with serve(check) as server:
        assert not is_warm or server.get(site / "current/index.php") == "1"
        slow = start_slow(server, site)
        point(site, 2)
        time.sleep(1.05 if check == "each second" else 0)
        assert server.get(site / "current/index.php") == ("1" if check == "never" else "2")
        server.run("opcache_reset();")
        assert server.get(site / "current/index.php") == "2"
        server.run("apcu_store('go', 1);")
        assert slow.finish() == (200, "1")
        assert {server.get(site / "current/index.php") for _ in range(4)} == {"2"}


@every_check
def test_no_page_is_mixed_while_the_link_keeps_moving(site, check):
    done = threading.Event()

    def deploy():
        for number, _ in zip(cycle([2, 1]), range(100_000)):
            point(site, number)
            if done.wait(0.0005):
                return

    with serve(check) as server:
        mover = threading.Thread(target=deploy)
        mover.start()
        try:
            pages = set()
            for number in range(400):
                pages.add(server.get(site / "current/index.php"))
                number % 20 or server.run("opcache_reset();")
        finally:
            done.set()
            mover.join()
    assert pages == {"1", "2"}


def test_a_reset_leaves_a_running_request_the_code_that_was_overwritten(site):
    with serve("never") as server:
        server.get(site / "current/index.php")
        slow = start_slow(server, site)
        for name in "bcdeghi":
            shutil.copy2(site / f"r2/{name}.php", site / "r1")
        server.run("opcache_reset(); apcu_store('go', 1);")
        assert (slow.finish(), server.get(site / "current/index.php")) == ((200, "1"), "1 2")


def test_a_reset_brings_the_new_release_while_slow_requests_hold_every_generation(site):
    with serve("never", workers=12) as server:
        slow = []
        for number in range(10):
            slow.append(start_slow(server, site, number))
            server.run("opcache_reset();")
        server.get(site / "current/index.php")
        point(site, 2)
        server.run("opcache_reset();")
        assert {server.get(site / "current/index.php") for _ in range(6)} == {"2"}
        assert server.run("apcu_store('go', 1); return hearth_status()['script_cache']['hits'];") > 40
        assert {exchange.finish() for exchange in slow} == {(200, "1")}


def test_an_invalidation_reaches_a_request_that_began_before_a_reset(tmp_path):
    library = write(tmp_path / "lib.php", "<?php echo 1;")
    wait = "apcu_store('waiting', 1); while (!apcu_exists('go')) usleep(2000);"
    script = write(tmp_path / "index.php", f"<?php require '{library}'; {wait} require '{library}';")
    with serve("never") as server:
        slow = server.start(script)
        wait_for(lambda: server.run("return apcu_exists('waiting') && opcache_reset();"), "the slow request")
        write(library, "<?php echo 2;")
        server.run(f"opcache_invalidate('{library}'); apcu_store('go', 1);")
        assert slow.finish() == (200, "12")


def test_a_file_that_only_the_new_release_has_is_missing_from_the_old(site):
    write(site / "r2/new.php", "<?php echo 'new';")
    wait = "apcu_store('waiting0', 1); while (!apcu_exists('go')) usleep(2000);"
    write(site / "r1/index.php", f"<?php {wait} var_export(@include '{site}/current/new.php');")
    with serve("by default") as server:
        slow = start_slow(server, site)
        point(site, 2)
        server.run("apcu_store('go', 1);")
        assert slow.finish() == (200, "false")


def test_a_release_that_has_been_deleted_gives_way(site):
    with serve("by default") as server:
        slow = start_slow(server, site)
        write(site / "r1/index.php", "")
        point(site, 2)
        shutil.rmtree(site / "r1")
        server.run("apcu_store('go', 1);")
        # Its next include comes from the new release. The one after that names the old folder, and fails.
        assert f"{site}/r1/c.php" in slow.finish()[1]


def test_realpath_agrees_with_the_includes_and_a_phar_stays_in_its_release(site):
    for number in (1, 2):
        build = f"$phar = new Phar('{site}/r{number}/app.phar'); $phar['n.php'] = '<?php echo {number};';"
        php([*extensions("phar"), "phar.readonly=0"], "-r", build)
        wait = "while (isset($_GET['wait']) && apcu_store('waiting0', 1) && !apcu_exists('go')) usleep(2000);"
        code = f"echo basename(realpath('{site}/current')); {wait} require 'phar://{site}/current/app.phar/n.php';"
        write(site / f"r{number}/index.php", f"<?php {code}")
    with fpm([*HEARTH, *extensions("phar")], workers=2) as server:
        assert {server.get(site / "current/index.php") for _ in range(4)} == {"r11"}
        slow = start_slow(server, site)
        point(site, 2)
        server.run("apcu_store('go', 1);")
        assert slow.finish() == (200, "r11")
        assert {server.get(site / "current/index.php") for _ in range(4)} == {"r22"}


def test_a_data_file_is_read_where_its_link_leads_now(site):
    for number in (1, 2):
        write(site / f"r{number}/app.ini", f"n={number}")
    read = f"echo parse_ini_file('{site}/current/app.ini')['n'];"
    move = f"exec('ln -sfn r2 {site}/current'); clearstatcache(true);"
    assert php([*HEARTH, "opcache.enable_cli=1"], "-r", f"{read} {move} {read}") == "12"
