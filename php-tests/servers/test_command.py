"""The `hearth` command."""

import json
import subprocess

import pytest

from harness.fpm import fpm
from harness.php import HEARTH, PHP, ROOT, flags, write


@pytest.fixture
def segment(tmp_path):
    return tmp_path / "a segment"


@pytest.fixture
def hearth(segment):
    def run(*words, status=0):
        start = [PHP, *flags([*HEARTH, "apc.shm_size=2M", "hearth.max_workers=8"]), ROOT / "bin/hearth"]
        done = subprocess.run([*start, "--segment", segment, *words], capture_output=True, text=True)
        assert (done.returncode, bool(done.stderr)) == (status, status != 0), done
        return done.stdout or done.stderr

    return run


def test_keys_are_set_read_and_deleted(hearth):
    hearth("set", "a:1", "text", "--ttl=100"), hearth("set", "a:2", "-5", "--type", "int")
    hearth("set", "--type=json", "--", "--b", '{"x": [1.0, null]}')
    assert [hearth("get", "a:1"), hearth("get", "a:2", "--json")] == ["text\n", "-5\n"]
    assert hearth("--json", "get", "--", "--b") == '{"x":[1.0,null]}\n'
    assert "no such key" in hearth("get", "a:1", "--namespace", "other", status=1)
    assert json.loads(hearth("status", "--json"))["entries"] == 3
    assert hearth("delete", "--prefix", "a.") == "deleted 0\n"
    assert hearth("delete", "--prefix", "a:") == "deleted 2\n"
    assert json.loads(hearth("delete", "a:1", "--json", status=1)) == {"error": "no such key: a:1"}
    assert hearth("keys") == "--b\n"


def test_a_dump_is_loaded_after_a_clear(hearth, tmp_path):
    hearth("set", "k", "v")
    assert [hearth("dump", tmp_path / "dump"), hearth("clear")] == ["dumped 1\n", "cleared\n"]
    hearth("get", "k", status=1)
    assert [hearth("load", tmp_path / "dump"), hearth("get", "k")] == ["loaded 1\n", "v\n"]
    assert "not a Hearth snapshot" in hearth("load", write(tmp_path / "notes", "notes"), status=1)


def test_scripts_are_invalidated(hearth, segment, tmp_path):
    script = write(tmp_path / "index.php", "<?php echo 0;")
    with fpm(
        [
            *HEARTH,
            f"hearth.segment={segment}",
            "hearth.max_workers=8",
            "apc.shm_size=2M",
            "opcache.validate_timestamps=0",
        ]
    ) as server:
        for version, words in enumerate([[script], ["--all"]]):
            server.get(script), write(script, f"<?php echo {version + 1};")
            assert server.get(script) == str(version)
            hearth("invalidate", *words)
            assert server.get(script) == str(version + 1)
        assert "no such file" in hearth("invalidate", tmp_path / "none.php", status=1)


@pytest.mark.parametrize(
    "words",
    [
        "",
        "fly",
        "get",
        "get a b",
        "get a --ttl 1",
        "--fast status",
        "set k v --ttl soon",
        "set k { --type json",
        "delete --prefix=",
    ],
)
def test_wrong_usage_is_explained(hearth, words):
    assert "--help" in hearth(*words.split(), status=2)


def test_help_needs_no_segment_and_status_creates_none(hearth, segment):
    assert hearth("--help").startswith("Usage: hearth")
    assert "there is no segment" in hearth("status", status=3) and not segment.exists()
    segment.write_text("notes")
    assert "not a Hearth segment" in hearth("status", status=3)
