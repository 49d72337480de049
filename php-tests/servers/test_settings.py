"""Every setting takes effect or says why not, wherever it is given, and reports what is in force."""

import json
import re
import subprocess
from typing import NamedTuple

import pytest

from harness.fpm import fpm
from harness.php import APCU, HEARTH, OPCACHE, PHP, ROOT, VERSION, flags, php, write

SCRIPTS = [*HEARTH, "opcache.enable_cli=1"]
# The one default that differs, because plain PHP raises those warnings.
STOCK = [*OPCACHE, "opcache.record_warnings=1"]
REPORT = "<?php echo json_encode(ini_get($_GET['name']));"
BOTH_ON = "apcu_store('k', 1) && hearth_status()['script_cache']['enabled']"
MANUAL = (ROOT / "docs/settings.md").read_text()
IDLE = re.findall(r"^\| `(\S+)`", MANUAL.partition("## Settings without effect")[2].partition("\n## ")[0], re.M)
TEXTS = re.compile(
    r"segment(_\w+)?$|prefix(es)?$|namespace|serializer|_path$(?<!revalidate_path)|mask|smart|threshold|filters|_name|model"
    r"|filename|error_log|restrict_api|preload|file_cache$|jit$"
)


class Row(NamedTuple):
    name: str
    default: str
    place: str

    @property
    def is_text(self):
        return bool(TEXTS.search(self.name))

    @property
    def other(self):
        """A valid value that is not the default."""
        if self.is_text:
            return "/other"
        special = {"0": "1", "1": "0", "auto": "on", "32M": "48M", "4M": "2M", "0x7FFEBFFF": "15"}
        named = {"apc.shm_segments": "2", "apc.mmap_hugepage_size": "2097152"}
        return named.get(self.name) or special.get(self.default) or str(int(self.default) + 1)


ROWS = [
    Row(*row)
    for row in re.findall(r"^\| `(\S+)` \| (?:`(.*?)` )?\| (php.ini|pool|anywhere) \| (?!From PHP)", MANUAL, re.M)
    if row[0] != "opcache.consistency_checks" or VERSION == "8.2"
]
NUMBERS = [row for row in ROWS if not row.is_text]


def values(settings, names):
    """What start-up said, and then each setting's value."""
    code = f"echo \"\\n\", json_encode(array_map('ini_get', {json.dumps(names)}));"
    said, _, found = php(settings, "-r", code).rpartition("\n")
    return said, json.loads(found)


def lines_about(row, log):
    return [line for line in log.read_text().splitlines() if re.search(rf"Hearth: {re.escape(row.name)}[= ]", line)]


def check(row, reported, log, acts):
    lines = lines_about(row, log)
    if acts:
        assert reported == {row.other}, row
        assert len([line for line in lines if "has no effect" in line]) == (row.name in IDLE), (row, lines)
    else:
        assert reported == {row.default}, row
        assert len(lines) == 1 and "has no effect" in lines[0], (row, lines)


def test_every_setting_in_a_pool_acts_or_is_logged_once(tmp_path):
    script, log = write(tmp_path / "report.php", REPORT), write(tmp_path / "log", "")
    pools = {f"p{n}": ["pm.max_requests=1", f"php_admin_value[{row.name}]={row.other}"] for n, row in enumerate(ROWS)}
    with fpm([*HEARTH, f"error_log={log}"], 1, pools) as server:
        for pool, row in zip(pools, ROWS, strict=True):
            reported = {json.loads(server.get(script, f"name={row.name}", pool)) for _ in range(2)}
            check(row, reported, log, acts=row.place != "php.ini")


def test_every_setting_in_a_directory_acts_or_is_logged_once(tmp_path):
    plain, log = write(tmp_path / "plain/report.php", REPORT), write(tmp_path / "log", "")
    with fpm([*HEARTH, f"error_log={log}"], 2) as server:
        for row in ROWS:
            script = write(tmp_path / row.name / "report.php", REPORT)
            write(script.with_name(".user.ini"), f'{row.name}="{row.other}"')
            reported = {json.loads(server.get(script, f"name={row.name}")) for _ in range(3)}
            check(row, reported, log, acts=row.place == "anywhere")
            assert {json.loads(server.get(plain, f"name={row.name}")) for _ in range(2)} == {row.default}


def test_every_number_may_have_a_comment(tmp_path):
    for row in NUMBERS:
        ini = write(tmp_path / "php.ini", f'{row.name}="{row.other}" # a note, 5\n')
        code = f"echo ini_get('{row.name}');"
        if row.name not in ("apc.enable_cli", "apc.mmap_hugepage_size", "hearth.protect_values"):
            assert php(HEARTH, "-r", code, ini=ini) == row.other, row


def test_every_unreadable_number_gives_a_warning_and_its_default():
    rows = [row for row in NUMBERS if not row.name.endswith("enable_cli")]
    settings = [*SCRIPTS, *(f"{row.name}=lots" for row in rows)]
    said, found = values(settings, [row.name for row in rows])
    assert found == [row.default for row in rows]
    assert [row.name for row in rows if f"Hearth: {row.name} must be" not in said] == []
    assert php(settings, "-r", f"var_export({BOTH_ON});").endswith("true")


@pytest.mark.parametrize("value", ["", "${HEARTH_NOT_SET}"])
def test_an_empty_size_is_the_default_without_a_word(value):
    names = ["apc.shm_size", "opcache.memory_consumption", "opcache.max_accelerated_files", "hearth.max_workers"]
    settings = [*SCRIPTS, *(f"{name}={value}" for name in names)]
    assert values(settings, names) == ("", ["32M", "128", "10000", "1024"])
    assert php(settings, "-r", f"var_export({BOTH_ON});") == "true"


def test_the_directives_are_those_of_opcache():
    code = "$all = ini_get_all('zend opcache'); var_dump(opcache_get_configuration()['directives'], $all);"
    assert php(HEARTH, "-r", code) == php(STOCK, "-r", code)


def test_a_server_lists_who_may_set_each_directive_as_opcache_does():
    with fpm(HEARTH) as ours, fpm(STOCK) as stock:
        assert ours.run("return ini_get_all('zend opcache');") == stock.run("return ini_get_all('zend opcache');")


@pytest.mark.parametrize(
    "line",
    [
        "opcache.memory_consumption=256 // big",
        "opcache.memory_consumption=192MB",
        "opcache.max_wasted_percentage=10%",
        "opcache.max_accelerated_files=20000 files",
        "opcache.validate_timestamps=0 # production",
        "opcache.save_comments=0x",
        "opcache.revalidate_freq=",
        "opcache.optimization_level=0b101",
        "opcache.interned_strings_buffer=${HEARTH_NOT_SET}",
    ],
)
def test_a_line_means_what_it_means_to_opcache(tmp_path, line):
    ini, code = write(tmp_path / "php.ini", line), "var_dump(opcache_get_configuration()['directives']);"
    assert php(HEARTH, "-r", code, ini=ini) == php(STOCK, "-r", code, ini=ini)


@pytest.mark.parametrize(
    ("given", "reported", "said"),
    [
        ("apc.stat=0", "opcache.validate_timestamps=0 apc.stat=0", "acts as opcache.validate_timestamps=0"),
        ("apc.stat=1", "opcache.revalidate_freq=0", "acts as opcache.revalidate_freq=0"),
        ("apc.stat=0 opcache.validate_timestamps=1", "apc.stat=1 opcache.revalidate_freq=2", "apc.stat has no effect"),
        ("opcache.validate_timestamps=0", "apc.stat=0", ""),
        ("apc.max_file_size=1M", "opcache.max_file_size=1048576", "acts as opcache.max_file_size=1048576"),
        ("apc.file_update_protection=9", "opcache.file_update_protection=9", "acts as opcache.file_update_protection"),
        ("apc.optimization=0", "opcache.optimization_level=0", "acts as opcache.optimization_level=0"),
        ("apc.shm_strings_buffer=2M", "opcache.interned_strings_buffer=2", "acts as opcache.interned_strings_buffer"),
        ("apc.num_files_hint=30000", "opcache.max_accelerated_files=60000", "acts as opcache.max_accelerated_files"),
        ("apc.cache_by_default=0", "apc.cache_by_default=0", "keeps every file out of the script cache"),
        ("apc.serializer=missing", "apc.serializer=php", "which no loaded extension provides"),
        ("hearth.segment=/nowhere/cache", "hearth.segment=", "cannot be used"),
        ("apc.enabled='on'", "apc.enabled=1", ""),
    ],
)
def test_what_is_in_force_is_reported_and_said(given, reported, said):
    expected = dict(pair.split("=") for pair in reported.split())
    log, found = values([*SCRIPTS, *given.split()], list(expected))
    assert found == list(expected.values())
    assert said in log and bool(said) == bool(log)


def test_twins_agree_in_a_pool_and_in_a_script(tmp_path):
    both, log = "[ini_get('apc.stat'), ini_get('opcache.validate_timestamps')]", tmp_path / "log"
    changed = f"ini_set('opcache.validate_timestamps', '1'); $set = {both}; ini_restore('opcache.validate_timestamps');"
    with fpm([*HEARTH, f"error_log={log}"], 1, {"www": ["php_value[apc.stat]=0"]}) as server:
        for _ in range(2):
            assert server.run(f"{changed} return [$set, {both}];") == [["1", "1"], ["0", "0"]]
            assert server.run(f"return {both};") == ["0", "0"]
    assert log.read_text().count("apc.stat=0, which APCu ignores") == 1


def test_a_pool_can_switch_a_cache_off_but_not_on(tmp_path):
    state, log = f"return [apcu_enabled(), ini_get('apc.enabled'), {BOTH_ON}];", tmp_path / "log"
    with fpm(HEARTH, 1, {"www": [], "off": ["php_admin_flag[apc.enabled]=off"]}) as server:
        assert [server.run(state), server.run(state, "off")] == [[True, "1", True], [False, "0", False]]
    on = ["php_admin_flag[apc.enabled]=on", "php_admin_flag[opcache.enable]=on"]
    with fpm([*HEARTH, "apc.enabled=0", "opcache.enable=0", f"error_log={log}"], 1, {"www": on}) as server:
        assert server.run("return [ini_get('apc.enabled'), ini_get('opcache.enable')];") == ["0", "0"]
    assert log.read_text().count("that cache was off when PHP started") == 2


def test_a_server_names_the_settings_that_do_nothing(tmp_path):
    log = tmp_path / "log"
    idle = ["apc.smart=1", "opcache.jit_hot_loop=3", "hearth.segment_mode=0660", "apc.ttl=60s"]
    with fpm([*HEARTH, *idle, f"error_log={log}"]), fpm([*HEARTH, *OPCACHE, "apc.stat=0", f"error_log={log}"]):
        pass
    said = re.findall(r"Hearth: ([\w.]+)", log.read_text())
    assert sorted(said) == ["apc.smart", "apc.stat", "apc.ttl", "hearth.segment_mode", "opcache.jit_hot_loop"]
    assert php([*SCRIPTS, *idle], "-r", "") == ""


def test_a_command_with_a_segment_reports_that_it_has_the_cache(tmp_path):
    command = [PHP, *flags([*HEARTH, f"hearth.segment={tmp_path}/cache"])]
    assert subprocess.check_output([*command, "-r", "echo ini_get('apc.enable_cli'), apcu_enabled();"]) == b"11"


def test_a_segment_in_use_reports_its_own_size_and_says_so(tmp_path):
    segment, names = f"hearth.segment={tmp_path}/cache", ["apc.shm_size", "hearth.max_workers"]
    with fpm([*HEARTH, segment, "apc.shm_size=8M", "hearth.max_workers=9"]):
        assert values([*HEARTH, segment], names) == ("", ["8M", "9"])
        said, found = values([*HEARTH, segment, "apc.shm_size=16M", "hearth.max_workers=20"], names)
    assert found == ["8M", "9"]
    assert "apc.shm_size=16M has no effect" in said and "hearth.max_workers=20 has no effect" in said


def test_a_size_that_cannot_be_mapped_gives_way_to_the_default():
    said, found = values([*HEARTH, "apc.shm_size=60G", "apc.shm_segments=2"], ["apc.shm_size", "apc.enabled"])
    assert "apc.shm_size=61440M cannot be used" in said and found == ["32M", "1"]


def test_a_namespace_too_many_costs_only_its_own_requests_their_cache(tmp_path):
    script = write(tmp_path / "a.php", "<?php echo (int) apcu_enabled(), ini_get('apc.enabled');")
    with fpm([*HEARTH, f"error_log={tmp_path}/log"]) as server:

        def answer(number):
            return server.get(script, PHP_ADMIN_VALUE=f"hearth.namespace=site{number}")

        refused = next(number for number in range(5000) if answer(number) != "11")
        assert [answer(refused), answer(0), answer(refused)] == ["00", "11", "00"]
    assert (tmp_path / "log").read_text().count("is one more than") == 1


def test_a_section_for_a_path_acts_for_its_requests_alone(tmp_path):
    inside, outside = (write(tmp_path / name / "report.php", REPORT) for name in ("in", "out"))
    ini = write(tmp_path / "php.ini", f"[PATH={inside.parent}]\napc.stat=0\napc.enabled=0\napc.shm_size=9M\n")
    names = ["opcache.validate_timestamps", "apc.enabled", "apc.shm_size"]
    with fpm([*HEARTH, f"error_log={tmp_path}/log"], ini=ini) as server:
        for script, expected in 2 * [(inside, ["0", "0", "32M"]), (outside, ["1", "1", "32M"])]:
            assert [json.loads(server.get(script, f"name={name}")) for name in names] == expected
        assert server.run(f"return {BOTH_ON};")
    assert (tmp_path / "log").read_text().count("apc.shm_size=9M has no effect here") == 1


@pytest.mark.parametrize("cache", [APCU, HEARTH], ids=["APCu", "Hearth"])
def test_a_script_that_opcache_preloads_can_use_the_user_cache(open_folder, cache):
    script = write(open_folder / "preload.php", "<?php apcu_store('warm', apcu_entry('made', fn () => [1, 2]));")
    for user in ["root", "www-data"]:  # for another user, it preloads in a child
        with fpm([*cache, *OPCACHE, f"opcache.preload={script}", f"opcache.preload_user={user}"]) as server:
            assert server.run("return apcu_fetch(['warm', 'made']);") == {"warm": [1, 2], "made": [1, 2]}
