"""A segment of version 1 under this release: its migration, and meeting the processes that still use it."""

import fcntl
import gzip
import json
import os
import platform
import struct
import subprocess
import zlib
from contextlib import contextmanager
from pathlib import Path

import pytest

from harness.php import HEARTH, ROOT, php

pytestmark = pytest.mark.skipif(platform.machine() != "x86_64", reason="the samples are of x86-64")

SAMPLES = ROOT / "php-tests/samples"
VERSION, FILE_SIZE, BOOT, SEALED, CHECKSUM = 1, 4, 7, 8, 9
IS_WHOLE = """$pages = iterator_to_array(new APCUIterator('/^page:/'));
    echo json_encode([apcu_cache_info(true)['num_entries'] === apcu_fetch('entries'), apcu_fetch('keep:0'),
        apcu_fetch('pieces') === str_repeat('ab', 30000),
        array_unique(array_column($pages, 'value')) == [str_repeat('p', 2000)]]);"""
CLICKS = "echo array_sum(array_column(array_column(iterator_to_array(new APCUIterator()), 'value'), 'clicks'));"
FLOOD = "for ($i = 0; $i < 20000; $i++) apcu_store(str_pad($i, $i % 700), $i % 2 ? $i : str_repeat('f', $i % 900));"


def unpack(path, sample="segment-1-full.gz"):
    """`segment-1-full.gz` is a full cache, with a value in pieces and 50 kept keys in the namespace `shop`."""
    path.write_bytes(gzip.decompress((SAMPLES / sample).read_bytes()))
    path.chmod(0o600)
    return path


@pytest.fixture
def path(tmp_path):
    return unpack(tmp_path / "segment")


def run(path, code, *settings):
    return php([*HEARTH, f"hearth.segment={path}", *settings], "-r", code)


def label(path):
    return list(struct.unpack("<15Q", path.read_bytes()[:120]))


def assert_whole(path):
    assert json.loads(run(path, IS_WHOLE)) == [True, "default", True, True]
    assert run(path, CLICKS, "hearth.namespace=shop") == "1225"


@contextmanager
def held_by_an_old_process(path):
    """As the release that wrote version 1 does it: the seal is taken off, and the whole file is locked."""
    boot = int(Path("/proc/sys/kernel/random/boot_id").read_text().replace("-", ""), 16)
    inode, words = path.stat().st_ino, label(path)
    words[BOOT] = (boot >> 64 ^ boot ^ inode << 32 ^ inode >> 32) % 2**64
    words[SEALED] = words[CHECKSUM] = 0
    with path.open("r+b", buffering=0) as file:
        packed = struct.pack("<15Q", *words)
        file.write(packed + struct.pack("<Q", zlib.crc32(packed)))
        fcntl.fcntl(file, fcntl.F_OFD_SETLK, struct.pack("hhqqi4x", fcntl.F_RDLCK, os.SEEK_SET, 0, 0, 0))
        yield


def test_a_full_segment_migrates_whole_with_its_namespaces_and_kept_keys(path):
    assert_whole(path)
    assert label(path)[VERSION] == 2 and os.listdir(path.parent) == ["segment"]
    run(path, FLOOD)
    assert run(path, CLICKS, "hearth.namespace=shop") == "1225"


def test_it_stays_version_1_and_is_shared_while_an_old_process_uses_it(path):
    size = path.stat().st_size
    with held_by_an_old_process(path):
        assert_whole(path)
        run(path, FLOOD + "apcu_store('new', 'from this release');")
        assert (label(path)[VERSION], path.stat().st_size) == (1, size)
    assert run(path, "echo apcu_fetch('new');") == "from this release"
    assert run(path, CLICKS, "hearth.namespace=shop") == "1225"
    assert label(path)[VERSION] == 2


@pytest.mark.skipif(os.geteuid() != 0, reason="needs root, to mount")
def test_it_stays_version_1_where_the_file_cannot_grow(tmp_path):
    size = len(gzip.decompress((SAMPLES / "segment-1-full.gz").read_bytes()))
    if subprocess.run(["mount", "-t", "tmpfs", "-o", f"size={size}", "tmpfs", tmp_path]).returncode:
        pytest.skip("cannot mount a tmpfs here")
    try:
        path = unpack(tmp_path / "segment")
        assert_whole(path)
        assert (label(path)[VERSION], label(path)[FILE_SIZE]) == (1, size)
    finally:
        subprocess.run(["umount", tmp_path], check=True)


def test_the_version_2_segment_opens(tmp_path):
    path = unpack(tmp_path / "segment", "segment-2.gz")
    code = f"""$contents = require '{SAMPLES}/contents.inc';
        var_export(serialize(apcu_fetch(array_keys($contents))) === serialize($contents));"""
    assert label(path)[VERSION] == 2 and run(path, code) == "true"
