"""`hearth invalidate` and `hearth status` against real servers: the new code runs, or the command fails."""

import fcntl
import json
import os
import struct
import subprocess

import pytest

from harness.command import hearth_command, run
from harness.fpm import fpm
from harness.php import HEARTH, OPCACHE, command, write

NEVER_CHECKED = ["opcache.validate_timestamps=0", "opcache.file_update_protection=0"]
STOCK = [*OPCACHE, *HEARTH, "hearth.script_cache=auto"]


def hearth(*words, status=0, settings=HEARTH):
    done = run([*hearth_command(settings), *words], status)
    return (done.stderr or done.stdout).decode()


@pytest.fixture
def script(open_folder):
    return write(open_folder / "index.php", "<?php echo 'old';")


@pytest.fixture
def segment(tmp_path):
    return [f"hearth.segment={tmp_path}/segment", "apc.shm_size=2M"]


def deploy(server, script, text="new"):
    before = server.get(script)
    write(script, f"<?php echo '{text}';")
    assert server.get(script) == before != text


@pytest.mark.parametrize("cache", [HEARTH, STOCK, OPCACHE], ids=["Hearth", "OPcache beside Hearth", "OPcache alone"])
def test_a_pool_is_reset_without_a_segment(cache, script):
    with fpm([*cache, *NEVER_CHECKED]) as server:
        for text, words in [("new", ["--all"]), ("newer", [os.path.relpath(script)])]:
            deploy(server, script, text)
            assert hearth("invalidate", "--fpm", server.address(), *words, settings=[]) in (
                "reset\n",
                "invalidated 1\n",
            )
            assert server.get(script) == text
        assert "no such file" in hearth("invalidate", "--fpm", server.address(), f"{script}x", status=1)
        assert "is a folder" in hearth("invalidate", "--fpm", server.address(), script.parent, status=1)


def test_every_pool_that_is_given_is_reset_although_one_is_down(script):
    with fpm([*HEARTH, *NEVER_CHECKED]) as first, fpm([*STOCK, *NEVER_CHECKED]) as second:
        second.get(script), deploy(first, script)
        pools = [f"--fpm={address}" for address in (first.address(), first.address("down"), second.address())]
        assert "down.sock" in hearth("invalidate", "--all", *pools, status=3)
        assert first.get(script) == second.get(script) == "new"


@pytest.mark.parametrize(
    ("settings", "complaint"),
    [
        ([*HEARTH, "disable_functions=opcache_reset"], "disable_functions"),
        ([*HEARTH, "opcache.restrict_api=/srv"], "opcache.restrict_api"),
        ([*STOCK, "opcache.restrict_api=/srv"], "opcache.restrict_api"),
        ([*HEARTH, "opcache.enable=0"], "caches no scripts"),
        ([*STOCK, *NEVER_CHECKED, "opcache.file_cache={folder}"], "opcache.file_cache"),
    ],
)
def test_a_pool_that_cannot_be_reset_says_why(settings, complaint, tmp_path):
    with fpm([setting.format(folder=tmp_path) for setting in settings]) as server:
        assert complaint in hearth("invalidate", "--all", "--fpm", server.address(), status=1)


def test_a_confined_pool_is_given_the_script_in_a_folder_of_its_own(script):
    folder = script.parent
    with fpm([*HEARTH, *NEVER_CHECKED, f"open_basedir={folder}", f"opcache.restrict_api={folder}"]) as server:
        deploy(server, script)
        assert "--script-dir" in hearth("invalidate", "--all", "--fpm", server.address(), status=3)
        hearth("invalidate", "--all", "--fpm", f"unix:{server.address()}", "--script-dir", folder)
        assert server.get(script) == "new" and os.listdir(folder) == ["index.php"]


@pytest.mark.skipif(os.geteuid() != 0, reason="needs root, for chroot")
def test_a_pool_in_a_chroot_knows_the_folder_by_another_name(open_folder):
    (open_folder / "tmp").mkdir()
    with fpm(HEARTH, pools={"www": [f"chroot={open_folder}", "user=nobody"]}) as server:
        assert "hits" in hearth("status", "--fpm", server.address(), "--script-dir", f"{open_folder}/tmp:/tmp")


def test_status_gives_a_pools_figures_whatever_it_prepends(tmp_path):
    prepended = write(tmp_path / "prepended.php", "<?php echo 'noise'; ob_start();")
    with fpm([*HEARTH, f"auto_prepend_file={prepended}"]) as server:
        server.request(server.folder / "eval.php", CODE="apcu_store(['a' => 1, 'b' => 2]);")
        status = json.loads(hearth("status", "--json", "--fpm", server.address()))
    assert status["script_cache"]["scripts"] == 1, "the command's own script is not cached"
    assert (status["entries"], status["shared"], status["script_cache"]["state"]) == (2, False, "enabled")


@pytest.mark.parametrize("own", [HEARTH, STOCK], ids=["command alone", "command beside OPcache"])
def test_through_the_segment_it_is_the_server_that_decides(own, segment, script):
    with fpm([*HEARTH, *segment, *NEVER_CHECKED]) as server:
        deploy(server, script)
        assert hearth("invalidate", "--all", settings=[*own, *segment]) == "reset\n"
        assert server.get(script) == "new"
        with fpm([*STOCK, *segment, *NEVER_CHECKED]):
            for words in (["--all"], [script]):
                assert "to OPcache" in hearth("invalidate", *words, status=1, settings=[*own, *segment])


def test_a_segment_that_no_server_uses_resets_nothing(segment):
    worker = command([*HEARTH, *segment], "-r", "echo 1; fgets(STDIN);")
    with subprocess.Popen(worker, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as job:
        job.stdout.read(1)
        assert "no running server" in hearth("invalidate", "--all", status=1, settings=[*HEARTH, *segment])
    assert "no running server" in hearth("invalidate", "--all", status=1, settings=[*HEARTH, *segment])


def test_a_server_of_an_earlier_release_gets_the_benefit_of_the_doubt(segment, tmp_path):
    """It holds the locks that every user of a segment does, and no other."""
    hearth("set", "k", "v", settings=[*HEARTH, *segment])
    with (tmp_path / "segment").open("rb") as file:
        with fpm([*HEARTH, *segment]):
            for byte in (0, 2):
                fcntl.fcntl(file, fcntl.F_OFD_SETLK, struct.pack("hhqqi4x", fcntl.F_RDLCK, os.SEEK_SET, byte, 1, 0))
        assert "earlier release" in hearth("invalidate", "--all", settings=[*HEARTH, *segment])
