"""Every way in which the harness starts PHP gives it production's settings, and still shows its errors."""

import os

import pytest

from harness import phpt
from harness.fpm import fpm
from harness.php import php, write
from harness.web import apache, built_in

pytestmark = pytest.mark.skipif(bool(os.environ.get("PHP_INI")), reason="NOT RUN: PHP_INI chooses the settings")

PAGE = """<?php
    ini_set('html_errors', '0');
    echo (int) ini_get('enable_dl'), ' ', ini_get('zend.assertions');
    echo $missing;
    echo strlen(null) ?: '';
"""


def on_the_command_line(script, **ini):
    return php([], script, **ini)


def under_fpm(script, **ini):
    with fpm([], **ini) as server:
        return server.get(script)


def under_the_built_in_server(script, **ini):
    with built_in([], script.parent, **ini) as server:
        return server.get(f"/{script.name}")


def under_apache(script, **ini):
    with apache([], script.parent, **ini) as server:
        return server.get(f"/{script.name}")


@pytest.mark.parametrize("run", [on_the_command_line, under_fpm, under_the_built_in_server, under_apache])
def test_php_starts_on_productions_settings_unless_told_otherwise(run, open_folder):
    script = write(open_folder / "index.php", PAGE)
    page = run(script)
    assert page.startswith("0 -1\nWarning: ") and "\nDeprecated: " in page
    assert run(script, ini=None).startswith("1 1\n")


def test_the_test_runner_does_not_overrule_them(tmp_path):
    expected = "0 -1\nWarning: Undefined %s\n\nDeprecated: strlen%s"
    test = write(tmp_path / "ini.phpt", f"--TEST--\nini\n--FILE--\n{PAGE}\n--EXPECTF--\n{expected}\n")
    assert phpt.run([test], [], phpt.restoring_ini()) == {str(test): "PASSED"}
