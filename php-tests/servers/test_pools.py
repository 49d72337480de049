"""Pools of one PHP-FPM share memory, but not each other's scripts."""

import os
import tempfile
from pathlib import Path

import pytest

from harness.fpm import fpm
from harness.php import HEARTH, write

needs_root = pytest.mark.skipif(os.geteuid() != 0, reason="NOT RUN: only root can switch users and roots")
SETTINGS = [*HEARTH, "opcache.validate_timestamps=0"]


@pytest.fixture
def public():
    with tempfile.TemporaryDirectory() as name:
        Path(name).chmod(0o755)
        yield Path(name)


def test_each_pool_gets_code_compiled_under_its_own_settings(tmp_path):
    code = (
        "<?php echo ini_get('memory_limit'), (int) function_exists('exec'), (int) !assert(print('A')); ?><? echo 1 ?>"
    )
    script = write(tmp_path / "index.php", code)
    pools = {
        "www": ["php_admin_value[memory_limit]=64M"],
        "limit": ["php_admin_value[memory_limit]=32M"],
        "disabled": ["php_admin_value[disable_functions]=exec"],
        "tags": ["php_admin_flag[short_open_tag]=off"],
    }
    with fpm(["opcache.enable=0"], pools=pools) as plain, fpm(SETTINGS, pools=pools) as server:
        expected = [plain.get(script, pool=pool) for pool in pools]
        assert [server.get(script, pool=pool) for pool in [*pools, *pools]] == expected * 2
        assert len(set(expected)) == len(pools)


@needs_root
def test_a_pool_does_not_get_a_script_that_its_user_cannot_read(public):
    write(public / "secret.php", "<?php return 'secret';").chmod(0o600)
    script = write(public / "index.php", "<?php var_export(@include __DIR__ . '/secret.php');")
    with fpm(SETTINGS, pools={"www": [], "other": ["user=nobody", "group=nogroup"]}) as server:
        assert [server.get(script), server.get(script, pool="other")] == ["'secret'", "false"]


@needs_root
def test_validate_permission_sees_a_revoked_right(public):
    library = write(public / "lib.php", "<?php return 1;")
    script = write(public / "index.php", "<?php var_export(@include __DIR__ . '/lib.php');")
    user = ["user=nobody", "group=nogroup"]
    with fpm(
        SETTINGS, pools={"www": user, "strict": [*user, "php_admin_flag[opcache.validate_permission]=on"]}
    ) as server:
        assert server.get(script) == "1"
        library.chmod(0o600)
        assert [server.get(script), server.get(script, pool="strict")] == ["1", "false"]


@needs_root
@pytest.mark.parametrize("validate_root", [0, 1])
def test_the_same_path_in_two_chroots_is_two_scripts(public, validate_root):
    for name in "ab":
        write(public / name / "index.php", f"<?php echo '{name}';")
    pools = {name: [f"chroot={public / name}"] for name in "ab"}
    with fpm([*SETTINGS, f"opcache.validate_root={validate_root}"], pools=pools) as server:
        assert "".join(server.get(Path("/index.php"), pool=pool) for pool in "abab") == "abab"


def test_a_pool_with_an_extension_of_its_own_runs_uncached_and_says_so(tmp_path):
    script = write(
        tmp_path / "index.php", "<?php class A extends ArrayObject {} echo (int) function_exists('ctype_digit');"
    )
    with fpm(SETTINGS, pools={"www": [], "own": ["php_admin_value[extension]=ctype"]}) as server:
        assert "".join(server.get(script, pool=pool) for pool in ["www", "own"] * 2) == "0101"
        assert server.run("return hearth_status()['script_cache']['enabled'];", pool="own") is False


def test_code_is_compiled_again_when_the_web_server_disables_a_function(tmp_path):
    script = write(tmp_path / "index.php", "<?php echo ucfirst($_GET['word']), (int) function_exists('strcmp');")
    with fpm(SETTINGS) as server:
        assert server.get(script, "word=a") == "A1"
        assert server.get(script, "word=a", PHP_ADMIN_VALUE="disable_functions=strcmp") == "A0"
