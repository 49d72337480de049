"""Snapshots, and the samples of both formats that every release must open."""

import gzip
import os
import platform

import pytest

from harness.php import HEARTH, ROOT, extensions, php, write

SAMPLES = ROOT / "php-tests/samples"
CONTENTS = f"$contents = require '{SAMPLES}/contents.inc';"
IS_WHOLE = """echo serialize(apcu_fetch(array_keys($contents))) === serialize($contents) ? 'whole' : 'changed',
    apcu_key_info('sample:ttl')['ttl'] > 86400 && !apcu_key_info('sample:int')['ttl'] ? '' : ' but for the TTLs';"""


def run(code, *settings):
    return php([*HEARTH, "log_errors=0", *settings], "-r", CONTENTS + code)


@pytest.fixture
def dump(tmp_path):
    fill = "apcu_store($contents); hearth_touch('sample:ttl', 90000); apcu_fetch(['sample:rows', 'sample:template']);"
    assert run(f"{fill} echo hearth_dump('{tmp_path}/dump');") == "11"
    return tmp_path / "dump"


def test_every_kind_of_value_comes_back(dump):
    assert run(f"echo hearth_load('{dump}'); {IS_WHOLE} {IS_WHOLE}") == "11wholewhole"
    assert dump.stat().st_mode & 0o777 == 0o600 and os.listdir(dump.parent) == ["dump"]


def test_time_passes_for_a_saved_entry(tmp_path):
    code = f"""apcu_store('brief', 1, 1); apcu_store('long', 1, 100); hearth_dump('{tmp_path}/dump');
        apcu_clear_cache(); sleep(2); echo hearth_load('{tmp_path}/dump'), ' ', apcu_key_info('long')['ttl'];"""
    count, ttl = map(int, run(code).split())
    assert count == 1 and 80 < ttl <= 98


def test_a_damaged_snapshot_loads_nothing_and_says_why(dump):
    code = f"""$whole = file_get_contents('{dump}'); $reasons = [];
        set_error_handler(function ($level, $message) use (&$reasons) {{ $reasons[] = $message; }});
        for ($at = 0; $at < strlen($whole); $at++) {{
            foreach ([substr($whole, 0, $at), substr_replace($whole, ~$whole[$at], $at, 1)] as $damaged) {{
                file_put_contents('{dump}', $damaged);
                hearth_load('{dump}') === false || exit("loaded at $at");
            }}
        }}
        echo count($reasons) / strlen($whole), apcu_cache_info()['num_entries'],
            implode("\n", array_unique($reasons));"""
    output = run(code)
    assert output.startswith("20hearth_load(): Cannot load")
    assert all(reason in output for reason in ("not a Hearth snapshot", "format version", "truncated", "checksum"))


def test_what_finds_no_room_is_reported(tmp_path):
    run(f"apcu_store(['big' => str_repeat('x', 3 << 20), 'small' => 1]); hearth_dump('{tmp_path}/dump');")
    output = run(f"echo hearth_load('{tmp_path}/dump');", "apc.shm_size=2M")
    assert "1 entries found no room" in output and output.endswith("1")


def test_open_basedir_is_obeyed(dump, tmp_path_factory):
    inside = tmp_path_factory.mktemp("inside")
    (inside / "link").symlink_to(dump)
    before = dump.read_bytes()
    for call in (f"dump('{dump}')", f"load('{dump}')", f"load('{inside}/link')", f"dump('{inside}/../out')"):
        output = run(f"var_export(hearth_{call});", f"open_basedir={inside}:{SAMPLES}")
        assert "open_basedir" in output and output.endswith("false")
    assert dump.read_bytes() == before
    assert run(f"echo hearth_dump('{inside}/dump');", f"open_basedir={inside}:{SAMPLES}") == "0"


def test_a_failed_dump_replaces_nothing(tmp_path):
    old, segment = write(tmp_path / "old", "old"), tmp_path / "segment"
    limit = "pcntl_signal(SIGXFSZ, SIG_IGN); posix_setrlimit(POSIX_RLIMIT_FSIZE, 100, 100);"
    assert "too large" in run(f"apcu_store($contents); {limit} hearth_dump('{old}');", "extension=posix")
    assert old.read_text() == "old" and os.listdir(tmp_path) == ["old"]
    assert "it is a Hearth segment" in run(f"hearth_dump('{segment}');", f"hearth.segment={segment}")
    assert "No such file" in run(f"hearth_dump('{tmp_path}/none/dump');")


def test_a_snapshot_holds_one_namespace(tmp_path):
    segment = f"hearth.segment={tmp_path}/segment"
    run("apcu_store($contents);", segment, "hearth.namespace=other")
    assert run(f"apcu_store('k', 1); echo hearth_dump('{tmp_path}/dump');", segment) == "1"


def test_the_version_1_snapshot_opens():
    assert run(f"hearth_load('{SAMPLES}/snapshot-1'); {IS_WHOLE}") == "whole"


@pytest.mark.parametrize("name", ["", "named", "sample"])
def test_the_version_2_snapshot_opens(name):
    """It has the contents in each of three namespaces, and knows the last only by a digest."""
    if name == "sample" and platform.machine() != "x86_64":
        pytest.skip("the digest was made on x86-64")
    assert run(f"echo hearth_load('{SAMPLES}/snapshot-2'); {IS_WHOLE}", f"hearth.namespace={name}") == "11whole"


@pytest.mark.skipif(platform.machine() != "x86_64", reason="the sample was made on x86-64")
@pytest.mark.parametrize("settings", [[], ["apc.shm_size=2M"], ["hearth.namespace=sample"]])
def test_the_version_1_segment_opens(tmp_path, settings):
    path = tmp_path / "segment"
    path.write_bytes(gzip.decompress((SAMPLES / "segment-1.gz").read_bytes()))
    path.chmod(0o600)
    assert run(f"{IS_WHOLE} echo apcu_inc('new');", f"hearth.segment={path}", *settings) == "whole1"


PEAK = "preg_match('/VmHWM:\\s*(\\d+)/', file_get_contents('/proc/self/status'), $peak); echo ' ', $peak[1] >> 10;"


@pytest.fixture
def large_dump(tmp_path):
    fill = "for ($i = 0; $i < 2000; $i++) { apcu_store(\"k$i\", str_repeat('x', 100_000)); }"
    assert run(f"{fill} echo hearth_dump('{tmp_path}/dump');", "apc.shm_size=256M") == "2000"
    return tmp_path / "dump"


def test_a_large_or_truncated_snapshot_costs_no_memory(large_dump):
    load = f"echo (int) @hearth_load('{large_dump}'); {PEAK}"
    loaded, megabytes = map(int, run(load, "apc.shm_size=4M").split())
    assert loaded == 2000 and megabytes < 60
    os.truncate(large_dump, 150 << 20)
    loaded, megabytes = map(int, run(load, "apc.shm_size=4M").split())
    assert loaded == 0 and megabytes < 60


def test_a_snapshot_that_is_cut_short_while_it_loads_gives_a_warning(large_dump):
    code = f"""require '{ROOT}/php-tests/support.inc';
        $loader = getmypid();
        $cutter = spawn(function () use ($loader) {{
            while (!apcu_cache_info(true)['num_inserts']);
            posix_kill($loader, SIGSTOP);
            ftruncate(fopen('{large_dump}', 'r+'), 100);
            posix_kill($loader, SIGCONT);
        }});
        var_export(hearth_load('{large_dump}'));
        join_all($cutter);
        foreach (new APCUIterator() as $item) {{ $item['value'] === str_repeat('x', 100_000) || exit('wrong'); }}"""
    output = run(code, *extensions("posix"))
    assert "the file changed after" in output and output.endswith("false")
