"""What `hearth doctor` and `hearth invalidate` make of preloading."""

import json
import os

import pytest

from harness.command import hearth_command, run
from harness.fpm import fpm
from harness.php import HEARTH, OPCACHE, VERSION, write

USER = ["opcache.preload_user=root"] if os.geteuid() == 0 else []


@pytest.fixture
def preload(open_folder):
    write(open_folder / "version.php", "<?php function version() { return 'old'; }")
    return write(open_folder / "preload.php", "<?php usleep(200_000); require __DIR__ . '/version.php';")


def problems(etc, *words, status=1):
    report = json.loads(run([*hearth_command(), "doctor", "--json", "--etc", etc, *words], status).stdout)
    return report["configurations"][-1]["problems"]


def invalidate(server, *words, status=0):
    return run([*hearth_command(), "invalidate", "--fpm", server.address(), *words], status).stderr.decode()


def test_a_reset_ends_when_the_new_code_is_served_and_fails_if_it_is_not(preload):
    file = preload.with_name("version.php")
    with fpm([*HEARTH, *USER, f"opcache.preload={preload}", "opcache.validate_timestamps=0"]) as server:
        write(file, "<?php syntax error")
        assert "only --all" in invalidate(server, file, status=1)
        assert "syntax error" in invalidate(server, "--all", status=1)
        (problem,) = problems(preload.parent, "--fpm", server.address())
        assert problem["id"] == "preload" and "still being served" in problem["problem"]
        assert server.run("return version();") == "old"
        write(file, "<?php function version() { return 'new'; }")
        invalidate(server, "--all")
        assert server.run("return version();") == "new"
        assert problems(preload.parent, "--fpm", server.address(), status=0) == []


def test_what_opcache_has_preloaded_cannot_be_reset(preload):
    with fpm([*OPCACHE, *USER, f"opcache.preload={preload}"]) as server:
        assert "until PHP-FPM is reloaded" in invalidate(server, "--all", status=1)


@pytest.mark.parametrize("place", ["php.ini", "php-fpm.conf"])
def test_the_doctor_names_a_script_that_would_fail_at_the_next_start(preload, place):
    folder = preload.parent / "php" / VERSION / "fpm"
    lines = {"php.ini": [*HEARTH, *USER], "php-fpm.conf": ["[www]", "listen=9000", "env[STAGE]=live"]}
    lines[place].append(
        f"opcache.preload={preload}" if place == "php.ini" else f"php_admin_value[opcache.preload]={preload}"
    )
    for name, text in lines.items():
        write(folder / name, "\n".join(text))
    write(preload, "<?php getenv('STAGE') || throw new Exception('no stage');" if place != "php.ini" else "<?php")
    assert problems(preload.parent, status=0) == []
    write(preload, "<?php throw new Exception('no database');")
    (problem,) = problems(preload.parent)
    assert (problem["file"], problem["line"]) == (str(folder / place), len(lines[place]))
    assert "no database" in problem["detail"]
