"""The file cache gives what plain PHP gives, to those alone for whom it was written, whatever happens to its folder."""

import json
import os
import random
import shlex
import shutil
import subprocess
import time
from dataclasses import dataclass
from pathlib import Path

import pytest

from harness.fpm import fpm
from harness.php import HAS_OWN_OPCACHE, HEARTH, LIBRARY, OPCACHE, VERSION, command, extensions, php, write

needs_root = pytest.mark.skipif(os.geteuid() != 0, reason="NOT RUN: only root can act as another user")
needs_85 = pytest.mark.skipif(VERSION < "8.5", reason="NOT RUN: PHP has this from 8.5 on")
NOBODY = 65534
ONLY = "opcache.file_cache_only=1"
PLAIN = ["opcache.enable=0"] * HAS_OWN_OPCACHE
FIGURES = """$figures = function_exists('hearth_status') ? hearth_status()['script_cache'] : [];
echo '|', $figures['file_cache_reads'] ?? 0, '|', $figures['file_cache_writes'] ?? 0;"""


def split(output):
    """What a script has printed, and how many scripts were read from the file cache and written to it."""
    text, reads, writes = output.rsplit("|", 2)
    return text, int(reads), int(writes)


@dataclass
class Rig:
    root: Path

    @property
    def folder(self):
        return self.root / "cache"

    @property
    def settings(self):
        return [*HEARTH, "opcache.enable_cli=1", f"opcache.file_cache={self.folder}"]

    def script(self, code, name="index.php"):
        return write(self.root / name, f"<?php {code}\n{FIGURES}")

    def library(self, count, methods=10, name="lib"):
        """A script that includes that many classes and prints a sum over them."""
        for n in range(count):
            body = "".join(f"function m{m}($x) {{ return $x * {m} + {n}; }}" for m in range(methods))
            parent = f"extends C{n - 1}" if n % 4 else ""
            write(self.root / name / f"{n}.php", f"<?php class C{n} {parent} {{ {body} }} return (new C{n})->m1(1);")
        loop = f'for ($n = $sum = 0; $n < {count}; $n++) $sum += require __DIR__ . "/$n.php"; echo $sum;'
        return self.script(loop, f"{name}/index.php"), str(count * (count + 1) // 2)

    def run(self, script, *settings):
        return split(php([*self.settings, ONLY, *settings], script))

    def packs(self):
        return sorted(self.folder.glob("hearth-*/*"))

    def size(self):
        return sum(pack.stat().st_size for pack in self.packs())


@pytest.fixture
def rig(open_folder):
    (open_folder / "cache").mkdir()
    (open_folder / "cache").chmod(0o1777)
    return Rig(open_folder)


@pytest.mark.parametrize(
    "setting",
    [
        ONLY,
        "opcache.file_cache_only=0",
        "opcache.file_cache_consistency_checks=0",
        "opcache.consistency_checks=1",
        "opcache.protect_memory=1",
    ],
)
def test_the_second_command_compiles_nothing(rig, setting):
    script, total = rig.library(20)
    assert [rig.run(script, setting) for _ in range(2)] == [(total, 0, 21), (total, 21, 0)]


@pytest.mark.parametrize("setting", [ONLY, "opcache.file_cache_only=0"])
def test_a_server_is_warm_after_a_restart(rig, setting):
    script, total = rig.library(20)
    for figures in [(0, 21), (21, 0)]:
        with fpm([*rig.settings, setting]) as server:
            assert [split(server.get(script)) for _ in range(4)] == [(total, *figures)] * 4


def test_a_reset_keeps_what_has_not_changed(rig):
    script, total = rig.library(20)
    with fpm([*rig.settings, "opcache.validate_timestamps=0"]) as server:
        server.get(script)
        write(script.with_name("19.php"), "<?php return 1020;")
        assert server.run("return opcache_reset();")
        assert split(server.get(script)) == (str(int(total) + 1000), 20, 1)


def test_workers_without_shared_memory_see_every_edit(rig):
    script = rig.script("echo require __DIR__ . '/part.php';")
    with fpm([*rig.settings, ONLY, "opcache.validate_timestamps=0"], workers=2) as server:
        for version in range(6):
            write(rig.root / "part.php", f"<?php return {version};")
            assert {split(server.get(script))[0] for _ in range(6)} == {str(version)}
            assert version % 2 or server.run("return opcache_reset();")


def test_a_pool_can_have_a_folder_of_its_own(rig):
    script = rig.script("echo opcache_get_status(false)['file_cache'] ?? 'none';")
    pools = {"www": [], "own": [f"php_admin_value[opcache.file_cache]={rig.folder}"]}
    with fpm(HEARTH, pools=pools) as server:
        assert split(server.get(script, pool="own")) == (str(rig.folder), 0, 1)
        assert split(server.get(script))[0] == "none"


def test_an_edit_is_seen_whatever_its_size_and_time_and_the_settings(rig):
    part, script = rig.root / "part.php", rig.script("echo require __DIR__ . '/part.php';")
    for version in range(4):
        os.utime(write(part, f"<?php return {version};"), (1, 1))
        time.sleep(version % 2 * 0.05)
        assert rig.run(script, "opcache.validate_timestamps=0", "opcache.file_cache_only=0")[0] == str(version)


def test_the_same_text_is_found_in_a_new_file(rig):
    script, total = rig.library(3)
    rig.run(script)
    shutil.copytree(script.parent.rename(rig.root / "old"), script.parent)
    assert rig.run(script) == (total, 4, 0)


def test_the_members_of_an_archive_go_by_their_text(rig):
    settings = [*extensions("phar"), "phar.readonly=0", "opcache.file_update_protection=0"]
    script = rig.script("require 'phar://' . __DIR__ . '/tool.phar/a.php';")
    for version, figures in [(1, (0, 2)), (1, (2, 0)), (2, (1, 1)), (2, (2, 0))]:
        php(settings, "-r", f"(new Phar('{rig.root}/tool.phar'))->addFromString('a.php', '<?= {version};');")
        assert rig.run(script, *settings) == (str(version), *figures)


def test_warnings_and_taken_names_are_as_in_plain_php(rig):
    write(rig.root / "part.php", "<?php function f($a = 1, $b) {} if (class_exists('A', false)) return 1; class A {}")
    free = rig.script("echo require __DIR__ . '/part.php', $_SERVER['argc'];", "free.php")
    taken = rig.script("class A {} echo require __DIR__ . '/part.php';", "taken.php")
    # From PHP 8.3 on, what was compiled while the name was taken also serves where it is free.
    for order, second in [((free, taken), 2), ((taken, free), 2 if VERSION < "8.3" else 1)]:
        shutil.rmtree(rig.folder / f"hearth-{os.geteuid()}", ignore_errors=True)
        for script, expected in zip(order * 2, [2, second, 0, 0], strict=True):
            text, _, writes = rig.run(script)
            assert (text, writes) == (split(php(PLAIN, script))[0], expected)


def test_the_functions_of_opcache(rig):
    part = write(rig.root / "part.php", "<?php return 1;")

    def after(code):
        php([*rig.settings, ONLY], "-r", f"exit((int) !{code});")
        return split(php([*rig.settings, ONLY], "-r", f"require '{part}'; {FIGURES}"))[1]

    assert after(f"opcache_compile_file('{part}')") == 1
    size = rig.size()
    assert after(f"opcache_compile_file('{part}')") == after(f"opcache_invalidate('{part}')") == 1
    assert (after("opcache_reset()"), rig.size()) == (1, size)
    assert after(f"opcache_invalidate('{part}', true)") == 0
    status = json.loads(php([*rig.settings, ONLY], "-r", "echo json_encode(opcache_get_status());"))
    assert [*status.items()][1:3] == [("file_cache", str(rig.folder)), ("file_cache_only", True)]


@needs_85
def test_asking_whether_a_script_is_saved(rig):
    part = write(rig.root / "part.php", "<?php return 1;")
    ask = f"echo (int) opcache_is_script_cached_in_file_cache('{part}');"
    steps = [f"require '{part}';", f"opcache_invalidate('{part}', true);", f"opcache_compile_file('{part}');"]
    assert [php([*rig.settings, ONLY], "-r", ask + step + ask) for step in steps] == ["01", "10", "01"]
    write(part, "<?php return 2;")
    assert php(rig.settings, "-r", f"{ask} unlink('{part}'); {ask}") == "00"


@needs_85
def test_read_only_changes_nothing(rig):
    script, total = rig.library(3)
    assert (rig.run(script, "opcache.file_cache_read_only=1"), [*rig.folder.iterdir()]) == ((total, 0, 0), [])
    rig.run(script)
    before = rig.packs()[0].read_bytes()
    rig.script(f"opcache_invalidate('{script}', true); require '{script}';")
    assert rig.run(rig.root / "index.php", "opcache.file_cache_read_only=1")[1:] == (4, 0)
    assert rig.packs()[0].read_bytes() == before


def test_what_is_kept_from_the_script_cache_is_kept_from_the_disk(rig):
    script, total = rig.library(3)
    blacklist = write(rig.root / "blacklist", f"{script.parent}/1.php")
    os.utime(script.with_name("2.php"))
    assert rig.run(script, f"opcache.blacklist_filename={blacklist}") == (total, 0, 2)


def test_a_full_memory_is_made_up_for_from_the_disk(rig):
    script, total = rig.library(80, methods=300)
    small = ["opcache.memory_consumption=8", "opcache.log_verbosity_level=0"]
    assert rig.run(script, *small)[0] == total
    size = rig.size()
    assert (rig.run(script, *small)[0], rig.run(script), rig.size()) == (total, (total, 81, 0), size)
    with fpm([*rig.settings, *small]) as server:
        assert {split(server.get(script))[0] for _ in range(5)} == {total}
        before, after = (server.get(script) and server.run("return hearth_status()['script_cache'];") for _ in range(2))
        grown = {name: after[name] - before[name] for name in ["hits", "file_cache_reads", "file_cache_writes"]}
        assert after["full"] and 0 < grown["file_cache_reads"] == 81 - grown["hits"] and not grown["file_cache_writes"]


def test_forked_children_have_memory_of_their_own(rig):
    script, total = rig.library(20)
    forking = f"""for ($n = 0; $n < 40; $n++) {{
        if (!$child = pcntl_fork()) {{ $n % 2 && opcache_reset(); require '{script}'; exit; }}
        pcntl_waitpid($child, $status);
        echo " $status\\n";
    }}"""
    lines = rig.run(rig.script(forking), "hearth.max_workers=4")[0].splitlines()
    assert lines[0] == f"{total}|0|22 0" and set(lines[2::2]) == {f"{total}|21|1 0"}
    assert {line.split("|")[0] + line[-2:] for line in lines} == {f"{total} 0"}


SHAPED = """/** note */ function f() {}
echo json_encode([PHP_SAPI, function_exists('ucwords'), function_exists('ctype_alpha'), extension_loaded('ctype'),
    function_exists('cli_get_process_title'), defined('POSIX_F_OK'), (new ReflectionFunction('f'))->getDocComment(),
    'x' . 0.123456789, assert(print('asserted')), isset($_SERVER['REQUEST_TIME'])]); ?><? echo 'short' ?><?php"""


@pytest.mark.parametrize(
    "other",
    [
        ["disable_functions=ucwords"],
        ["precision=3"],
        ["short_open_tag=1"],
        ["zend.assertions=1"],
        ["opcache.save_comments=0"],
        ["opcache.optimization_level=0"],
        ["auto_globals_jit=0"],
        extensions("ctype posix") or ["disable_functions=ctype_alpha"],
    ],
    ids=lambda other: other[0],
)
def test_other_settings_get_code_of_their_own(rig, other):
    script = rig.script(SHAPED)
    usual = split(php(PLAIN, script))[0]
    expected = split(php([*PLAIN, *other], script))[0]
    expected = expected.replace('"\\/** note *\\/"', "false") if "opcache.save_comments=0" in other else expected
    assert [rig.run(script, *other), rig.run(script)] == [(expected, 0, 1), (usual, 0, 1)]
    assert [rig.run(script, *other), rig.run(script)] == [(expected, 1, 0), (usual, 1, 0)]


def test_a_server_a_command_and_opcache_share_a_folder(rig):
    script = rig.script(SHAPED)
    stock = [*OPCACHE, "opcache.enable_cli=1", f"opcache.file_cache={rig.folder}", ONLY]
    pools = {"www": [], "strict": ["php_admin_value[disable_functions]=ucwords"]}
    with fpm(PLAIN, pools=pools) as plain:
        pages, printed = [split(plain.get(script, pool=pool))[0] for pool in pools], split(php(PLAIN, script))[0]
    assert len({*pages, printed}) == 3
    for figures in [(0, 1), (1, 0)]:
        assert (split(php(stock, script))[0], rig.run(script)) == (printed, (printed, *figures))
        with fpm([*rig.settings, ONLY], pools=pools) as server:
            assert [split(server.get(script, pool=pool)) for pool in pools] == [(page, *figures) for page in pages]
    assert len([*rig.folder.rglob("*.bin")]) == 1


def test_another_build_gets_code_of_its_own(rig):
    script, built = rig.script(""), LIBRARY.read_bytes()
    note = built.index(b"\3\0\0\0GNU\0")
    # Another build id, and none at all.
    builds = [built, built[: note + 8] + bytes(8) + built[note + 16 :], built[:note] + b"\xff" + built[note + 1 :]]
    for figures in [(0, 1), (1, 0)]:
        for build in builds:
            (rig.root / "hearth.so").write_bytes(build)
            settings = [f"extension={rig.root}/hearth.so", *rig.settings[1:]]
            assert split(php(settings, script)) == ("", *figures)


@needs_root
def test_each_user_has_a_folder_that_is_closed_to_others(rig):
    write(rig.root / "secret.php", "<?php return 'secret';").chmod(0o600)
    script = rig.script("var_export(@include __DIR__ . '/secret.php');")
    pools = {"www": [], "other": ["user=nobody", "group=nogroup"]}
    for figures in [[(0, 2), (0, 1)], [(2, 0), (1, 0)]]:
        with fpm([*rig.settings, ONLY], pools=pools) as server:
            answers = [split(server.get(script, pool=pool)) for pool in pools]
            assert answers == [("'secret'", *figures[0]), ("false", *figures[1])]
    found = [(path.stat().st_uid, path.stat().st_mode & 0o777) for path in sorted(rig.folder.rglob("*"))]
    assert found == [(0, 0o700), (0, 0o600), (NOBODY, 0o700), (NOBODY, 0o600)]


@needs_root
def test_a_command_that_has_dropped_its_rights_gets_only_what_it_may_read(rig):
    write(rig.root / "secret.php", "<?php return 'secret';").chmod(0o600)
    script = rig.script(f"ini_get('user_agent') && posix_setuid({NOBODY}); var_export(@include 'secret.php');")
    time.sleep(0.05)
    outputs = [rig.run(script, *extensions("posix"), f"user_agent={drops}") for drops in (0, 1)]
    assert outputs == [("'secret'", 0, 2), ("false", 1, 0)]


@pytest.mark.parametrize("limit", ["2M", "128M"])
def test_a_large_script_is_read_under_any_memory_limit_and_takes_nothing_of_the_heap(rig, limit):
    write(rig.root / "large.php", f"<?php return {list(range(200_000))};")
    script = rig.script("""$before = memory_get_peak_usage(); $sum = array_sum(require __DIR__ . '/large.php');
        echo $sum, memory_get_peak_usage() - $before < 10_000 ? ' and little' : ' and much';""")
    time.sleep(0.05)
    rig.run(script)
    assert rig.run(script, f"memory_limit={limit}") == (f"{sum(range(200_000))} and little", 2, 0)


def test_open_basedir_applies_to_saved_scripts(rig):
    write(rig.root / "secret.php", "<?php return 'secret';")
    script = rig.script("var_export(@include __DIR__ . '/../secret.php');", "site/index.php")
    assert [rig.run(script), rig.run(script, f"open_basedir={script.parent}")] == [("'secret'", 0, 2), ("false", 1, 0)]


@pytest.mark.parametrize("is_folder", [True, False], ids=["folder", "pack"])
@pytest.mark.parametrize("words", [pytest.param("belongs to the user", marks=needs_root), "is open to others"])
def test_what_a_stranger_could_have_written_is_refused(rig, is_folder, words):
    script = rig.script("echo 'ran';")
    rig.run(script)
    path = rig.packs()[0].parent if is_folder else rig.packs()[0]
    if "user" in words:
        os.chown(path, NOBODY, NOBODY)
    else:
        path.chmod(0o777)
    text, *figures = rig.run(script)
    assert f"the file cache in {rig.folder} is not used: {path.name} {words}" in text
    assert (text.splitlines()[1:], figures) == (["ran"], [0, 0])
    assert rig.run(script)[1:] == (0, 0 if is_folder else 1)


def test_no_descriptor_is_left_to_write_with_or_between_requests(rig):
    modes = """foreach (glob('/proc/self/fd/*') as $link) {
        if (str_ends_with((string) @readlink($link), '.pack')) echo decoct(lstat($link)['mode'] & 0600);
    }"""
    script = rig.script(modes)
    assert rig.run(script) == ("400", 0, 1)
    with fpm(rig.settings) as server:
        assert [split(server.get(script))[0] for _ in range(2)] == ["400", ""]


def test_a_damaged_or_truncated_pack_costs_a_compilation(rig):
    script, total = rig.library(20)
    dice, found = random.Random(1), 0
    rig.run(script)
    for turn in range(24):
        [pack] = rig.packs()
        content = bytearray(pack.read_bytes())
        if turn % 3 == 0:
            del content[-dice.randrange(1, 150_000) if turn % 2 else turn :]
        for place in dice.choices(range(len(content)), k=300) if turn % 3 else ():
            content[place] ^= 1 << dice.randrange(8)
        pack.write_bytes(content)
        text, reads, writes = rig.run(script, "opcache.file_cache_consistency_checks=0")
        assert (text, reads + writes, rig.run(script)) == (total, 21, (total, 21, 0))
        found += writes
    assert found > 100


def test_commands_may_race_be_killed_and_lose_their_folder(rig):
    script, total = rig.library(100, methods=40)
    dice, line = random.Random(1), command([*rig.settings, ONLY], script)
    started = time.monotonic()
    rig.run(script)
    lasts = time.monotonic() - started
    for turn in range(8):
        rig.packs()[0].unlink()
        racers = [subprocess.Popen(line, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True) for _ in range(4)]
        for victim in racers[:2]:
            time.sleep(dice.random() * lasts)
            victim.kill()
        if turn % 4 == 0:
            shutil.rmtree(rig.folder / f"hearth-{os.geteuid()}", ignore_errors=True)
        assert [split(output)[0] for output in [racer.communicate()[0] for racer in racers][2:]] == [total] * 2
        assert (rig.run(script)[0], rig.run(script)) == (total, (total, 101, 0))


def unshared(kind, shell):
    """What shell commands print in a namespace of their own."""
    unshare = ["unshare", "--map-root-user", f"--{kind}"]
    if subprocess.run([*unshare, "true"], capture_output=True).returncode:
        pytest.skip("NOT RUN: this process may not make namespaces")
    return subprocess.check_output([*unshare, "sh", "-ec", shell], text=True)


def test_the_name_of_the_host_is_not_saved(rig):
    run = shlex.join(command(rig.settings, rig.script("echo php_uname('n');")))
    outputs = [split(unshared("uts", f"hostname {name}; {run}")) for name in ["one", "two"]]
    assert outputs == [("one", 0, 1), ("two", 1, 0)]


def on_a_disk_of(size, rig, script, steps):
    """Runs shell commands, in which `run` runs the script, with a small file system in the place of the folder."""
    run = shlex.join(command([*rig.settings, ONLY, "opcache.log_verbosity_level=2"], script))
    shell = (
        f"run() {{ {run} 2>&1; echo ';'; }}; mount -t tmpfs -o size={size} none {rig.folder}; cd {rig.folder}; {steps}"
    )
    return [split(part) for part in unshared("mount", shell).split(";\n")[:-1]]


def test_a_full_disk_costs_a_compilation(rig):
    script, total = rig.library(100, methods=40)
    *full, roomy, warm = on_a_disk_of("600k", rig, script, "run; run; run; mount -o remount,size=20m .; run; run")
    for text, reads, writes in full:
        assert text.count("No space left on device") == 1 and text.endswith(f"\n{total}") and reads + writes < 101
    assert full[1][1] > 0 and roomy[0] == total and warm == (total, 101, 0)


def test_a_read_only_disk_serves_what_it_has(rig):
    script, total = rig.library(3)
    edit = f"sed -i 's/return (/return +(/' {script.parent}/1.php; touch -d 2020-01-01 {script.parent}/1.php"
    _, warm, (text, *figures) = on_a_disk_of("8m", rig, script, f"run; mount -o remount,ro .; run; {edit}; run")
    assert warm == (total, 4, 0) and figures == [3, 0]
    assert "Read-only file system" in text and text.endswith(f"\n{total}")


@pytest.mark.parametrize("limit", [1, 3 << 20])
def test_a_limit_on_the_size_of_files_kills_nothing(rig, limit):
    script, total = rig.library(100, methods=40)
    rig.run(script)
    rig.library(100, methods=41)
    rig.script(f"opcache_invalidate('{script}', true); require '{script}'; exit;")
    line = ["prlimit", f"--fsize={limit}", *command([*rig.settings, ONLY], rig.root / "index.php")]
    assert split(subprocess.check_output(line, text=True))[0] == total


@pytest.mark.parametrize("keeps_releases", [False, True])
def test_it_does_not_grow_over_deploys(rig, keeps_releases):
    sizes = []
    for release in range(30):
        script, total = rig.library(20, methods=40, name=f"releases/{release}")
        if not keeps_releases:
            shutil.rmtree(rig.root / f"releases/{release - 1}", ignore_errors=True)
        assert rig.run(script, *["hearth.file_cache_size=3"] * keeps_releases) == (total, 0, 21)
        sizes.append(rig.size())
    assert sizes[1] - sizes[0] > 300_000 and max(sizes) <= (4 << 20) + 8
    assert rig.run(script) == (total, 21, 0)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        (["opcache.file_cache=cache"], "is not the absolute path of a folder"),
        (["opcache.file_cache=/nowhere", ONLY], "is not the absolute path of a folder"),
        ([ONLY], "needs opcache.file_cache"),
    ],
)
def test_a_bad_setting_is_named_and_out_of_force(rig, settings, words):
    code = "echo json_encode([ini_get('opcache.file_cache'), ini_get('opcache.file_cache_only'), opcache_reset()]);"
    said, found = php([*HEARTH, "opcache.enable_cli=1", *settings], "-r", code, cwd=rig.root).strip().splitlines()
    assert words in said and json.loads(found) == ["", "0", True]
