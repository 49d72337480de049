"""`hearth doctor`, on installations that are laid out as Debian's and then broken. It never sees the machine's own."""

import json
import os
import re
import socket
import subprocess
import threading
import time
from contextlib import contextmanager

import pytest

from harness.command import hearth_command, run, screen_of
from harness.fpm import PHP_FPM, fpm
from harness.manual import section
from harness.php import APCU, HAS_OWN_OPCACHE, HEARTH, INI, LIBRARY, OPCACHE, ROOT, VERSION, wait_for, write
from harness.servers import free_port, process_group

LOAD = f"extension={LIBRARY}"
POOL = "[www]\nlisten={socket}\npm=static\npm.max_children=1\n"


class Machine:
    """A folder in the place of /etc, with PHP-FPM and Apache on the distribution's php.ini."""

    def __init__(self, folder):
        self.etc, self.socket = folder / "etc", folder / "www.sock"
        self.fpm, self.apache = (self.etc / "php" / VERSION / name for name in ("fpm", "apache2"))
        for server in (self.fpm, self.apache):
            write(server / "php.ini", INI.read_text() if INI else "")
            write(server / "conf.d/20-hearth.ini", "\n".join(["; Hearth", *HEARTH, ""]))
        write(self.fpm / "php-fpm.conf", f"[global]\nerror_log={folder}/fpm.log\ninclude={self.fpm}/pool.d/*.conf\n")
        self.pool = write(self.fpm / "pool.d/www.conf", POOL.format(socket=self.socket))

    def add(self, name, *lines, server=None):
        """Writes an ini file, and returns the place of its last line."""
        path = write((server or self.fpm) / "conf.d" / name, "\n".join(["; a comment = 1", "", *lines, ""]))
        return str(path), len(lines) + 2

    def add_to_pool(self, line):
        write(self.pool, f"{self.pool.read_text()}{line}\n")
        return str(self.pool), self.pool.read_text().count("\n")

    def command(self, *words, settings=HEARTH):
        return [*hearth_command(settings), "doctor", "--etc", self.etc, *words]

    def report(self, *words, status=1, settings=HEARTH):
        report = json.loads(run(self.command("--json", *words, settings=settings), status).stdout)
        assert report["healthy"] == (status == 0)
        return report["configurations"]

    def examine(self, *words, kind="fpm", status=1):
        (found,) = (each for each in self.report(*words, status=status) if each["kind"] == kind)
        return found

    @contextmanager
    def running(self):
        command = [PHP_FPM, "-F", "-R", "-c", self.fpm, "-y", self.fpm / "php-fpm.conf"]
        log = self.etc.parent / "fpm.log"
        with process_group(command, log, {"PHP_INI_SCAN_DIR": str(self.fpm / "conf.d")}):
            wait_for(lambda: "ready to handle" in log.read_text(), "PHP-FPM")
            yield


@pytest.fixture
def machine(open_folder):
    return Machine(open_folder)


def places(found):
    return [(problem["id"], (problem["file"], problem["line"])) for problem in found["problems"]]


def test_a_sound_installation_passes(machine):
    write(machine.fpm / "pool.d/shop.conf", "[shop]\nlisten=/nowhere\nphp_admin_value[hearth.namespace]=shop\n")
    found = [(each["kind"], each["pools"], each["values"], each["scripts"]) for each in machine.report(status=0)]
    assert found == [
        ("cli", [], "none", "none"),
        ("apache", [], "Hearth", "Hearth"),
        ("fpm", ["shop", "www"], "Hearth", "Hearth"),
    ]
    assert b"No problems found." in run(machine.command()).stdout


def apcu_first(machine):
    return "apcu-loaded", machine.add("10-apcu.ini", *APCU), "APCu", "none", "phpdismod apcu"


def apcu_last(machine):
    return "apcu-loaded", machine.add("30-apcu.ini", "extension = apcu.so"), "Hearth", "Hearth", "phpdismod apcu"


def loaded_twice(machine):
    return "loaded-twice", machine.add("30-again.ini", LOAD), "Hearth", "Hearth", "Remove one"


def opcache_has_the_scripts(machine):
    machine.add("20-hearth.ini", LOAD)
    place = machine.add("10-opcache.ini", *(OPCACHE or ["hearth.script_cache=auto"]))
    return "opcache-has-scripts", place, "Hearth", "OPcache", "Set hearth.script_cache=on"


def a_later_line_undoes_the_cure(machine):
    machine.add("10-opcache.ini", *OPCACHE, "hearth.script_cache=on")
    place = machine.add("90-site.ini", "hearth.script_cache=auto")
    return "opcache-has-scripts", place, "Hearth", "OPcache", "Set hearth.script_cache=on"


def segment_in_no_folder(machine):
    place = machine.add("90-site.ini", f"hearth.segment={machine.etc}/missing/cache")
    return "segment-refused", place, "Hearth", "Hearth", "No such file or directory (os error 2). It"


def segment_is_another_file(machine):
    place = machine.add("90-site.ini", f'hearth.segment = "{write(machine.etc / "notes", "notes")}"')
    return "segment-refused", place, "Hearth", "Hearth", "not a Hearth segment"


def idle_setting(machine):
    return "no-effect", machine.add("90-site.ini", "apc.smart=1"), "Hearth", "Hearth", "is never wiped"


def misspelt_setting(machine):
    return "no-effect", machine.add("90-site.ini", "hearth.segmnet=/x"), "Hearth", "Hearth", "there is no setting"


def misspelt_setting_of_opcache(machine):
    place = machine.add("90-site.ini", "opcache.memory_consumtion=256")
    return "no-effect", place, "Hearth", "Hearth", "there is no setting"


def no_break_space_in_a_name(machine):
    return "no-effect", machine.add("90-site.ini", "apc.shm_size\xa0= 64M"), "Hearth", "Hearth", "there is no setting"


def misspelt_setting_in_a_pool(machine):
    place = machine.add_to_pool("php_admin_value[hearth.namespce]=shop")
    return "no-effect", place, "Hearth", "Hearth", "There is no setting"


def setting_too_late_in_a_pool(machine):
    machine.add("90-site.ini", "apc.shm_size=8M")
    return "no-effect", machine.add_to_pool("php_admin_value[apc.shm_size] = 64M"), "Hearth", "Hearth", "in php.ini"


def bad_value(machine):
    return "warning", machine.add("90-site.ini", "apc.ttl=soon"), "Hearth", "Hearth", 'not \\"soon\\"'


def jit(machine):
    # The buffer is what switches it on, and from PHP 8.4 the mode.
    lines = ["opcache.jit=tracing", "opcache.jit_buffer_size=100M"]
    place = machine.add("90-site.ini", *(lines if VERSION < "8.4" else reversed(lines)))
    return "jit", place, "Hearth", "Hearth", "hearth.script_cache=off"


def user_cache_off(machine):
    return "user-cache-off", machine.add("90-site.ini", "apc.enabled=0"), "none", "Hearth", "Set apc.enabled=1"


def script_cache_off(machine):
    place = machine.add_to_pool("php_admin_flag[opcache.enable]=off")
    return "script-cache-off", place, "Hearth", "none", "Set opcache.enable=1"


FAULTS = [
    *(apcu_first, apcu_last, loaded_twice, opcache_has_the_scripts, a_later_line_undoes_the_cure),
    *(segment_in_no_folder, segment_is_another_file, idle_setting, misspelt_setting, setting_too_late_in_a_pool),
    *(misspelt_setting_of_opcache, no_break_space_in_a_name, misspelt_setting_in_a_pool),
    *(bad_value, jit, user_cache_off, script_cache_off),
]


@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_is_named_with_its_line_and_fix_in_the_files_and_in_the_running_pool(machine, fault):
    kind, place, values, scripts, advice = fault(machine)
    with machine.running():
        asked = machine.examine("--fpm", machine.socket, kind="running")
    for found in (machine.examine(), asked):
        assert {name for name, _ in places(found)} == {kind} and (kind, place) in places(found)
        assert (found["values"], found["scripts"]) == (
            values,
            "OPcache" if HAS_OWN_OPCACHE and values == "APCu" else scripts,
        )
        assert advice in json.dumps(found["problems"])


def test_apache_and_the_command_line_are_examined_by_themselves(machine):
    place = machine.add("90-site.ini", "opcache.lockfile_path=/run", server=machine.apache)
    cli, apache, pools = machine.report(settings=APCU)
    assert (places(apache), places(pools)) == ([("no-effect", place)], [])
    assert [problem["id"] for problem in cli["problems"]] == ["apcu-loaded"]


def test_the_text_gives_the_file_the_line_and_the_fix(machine):
    file, line = machine.add("90-site.ini", "apc.ttl='\033[2Jsoon'")
    text = screen_of(machine.command(), status=1).decode()
    assert f"Where    {file}:{line}  apc.ttl='\\033[2Jsoon'" in text and "\033" not in text
    assert "Fix      Correct the line" in text and "1 problem found" in text
    machine.report("--ignore", "jit,warning", status=0)


def test_the_fix_for_opcache_names_the_file_to_add_it_to_and_cures_it(machine):
    opcache_has_the_scripts(machine)
    (problem,) = machine.examine()["problems"]
    file = machine.fpm / ("conf.d/20-hearth.ini" if OPCACHE else "conf.d/10-opcache.ini")
    assert not OPCACHE or problem["fix"] == f"Set hearth.script_cache=on in {file}"
    write(file, file.read_text() + problem["setting"])
    assert machine.examine(status=0)["scripts"] == "Hearth"


def test_choosing_opcache_for_its_jit_is_no_fault(machine):
    machine.add("90-site.ini", *OPCACHE, "hearth.script_cache=off", "opcache.jit_buffer_size=8M")
    assert machine.examine(status=0)["scripts"] == "OPcache"


def test_a_php_that_would_not_start_is_named(machine):
    place = machine.add("90-site.ini", "apc.mmap_hugepage_size=3")
    (problem,) = machine.examine()["problems"]
    assert (problem["id"], problem["file"], problem["line"]) == ("no-start", *place)
    assert "must be a power of 2" in problem["detail"]


def test_a_missing_library_and_files_that_php_cannot_read_are_named(machine):
    library = machine.add("20-hearth.ini", "extension=/nowhere/hearth.so")
    mistake = machine.add("90-site.ini", "apc.shm_size=(64M")
    (machine.fpm / "conf.d/95-windows.ini").write_text("apc.ttl=1\n", encoding="utf-16")
    found = places(machine.examine())
    assert {("no-library", library), ("not-loaded", library), ("ini-syntax", mistake)} <= set(found)
    assert "unreadable" in dict(found)


def test_it_leaves_nothing_behind_and_runs_none_of_the_sites_code(machine, open_folder):
    (folder := open_folder / "run").mkdir()
    prepended = write(open_folder / "prepended.php", f"<?php touch('{folder}/ran');")
    machine.add("90-site.ini", f"hearth.segment={folder}/cache", f"auto_prepend_file={prepended}")
    machine.add("90-site.ini", f"hearth.segment={folder}/cache", f"error_log={folder}/log", server=machine.apache)
    subprocess.run(machine.command(), env={**os.environ, "TMPDIR": str(folder)}, check=True, capture_output=True)
    assert os.listdir(folder) == [] and not machine.socket.exists() and not (open_folder / "fpm.log").exists()


def test_it_connects_to_no_pool_that_it_was_not_given(machine):
    with socket.socket(socket.AF_UNIX) as listener:
        listener.bind(str(machine.socket)), listener.listen(), listener.setblocking(False)
        machine.report(status=0)
        with pytest.raises(BlockingIOError):
            listener.accept()


def test_one_php_ini_for_all_is_found_too(open_folder):
    """The layout of Docker's images and of Fedora."""
    write(open_folder / "php.ini", "\n".join([*HEARTH, "apc.smart=1"]))
    write(open_folder / "php-fpm.conf", POOL.format(socket=9000))
    environment = {**os.environ, "PHPRC": str(open_folder), "PHP_INI_SCAN_DIR": ""}
    done = subprocess.run([*hearth_command(), "doctor", "--etc", open_folder, "--json"], env=environment, stdout=-1)
    _, pools = json.loads(done.stdout)["configurations"]
    assert places(pools) == [("no-effect", (f"{open_folder}/php.ini", len(HEARTH) + 1))]


def ask(server, folder, status=1):
    done = run([*hearth_command(), "doctor", "--etc", folder, "--json", "--fpm", server.address()], status)
    return {problem["id"]: problem["setting"] for problem in json.loads(done.stdout)["configurations"][0]["problems"]}


def test_a_user_cache_that_is_too_small_gets_a_larger_size(tmp_path):
    with fpm([*HEARTH, "apc.shm_size=2M"]) as server:
        assert ask(server, tmp_path, status=0) == {}
        server.run("apcu_store('large', str_repeat('x', 3 << 20));")
        assert ask(server, tmp_path) == {"user-cache-small": "apc.shm_size=4M"}


@pytest.mark.parametrize("size", [100_000, 500_000], ids=["full", "passing over large scripts"])
@pytest.mark.parametrize("cache", [HEARTH, [*OPCACHE, *HEARTH, "hearth.script_cache=off"]], ids=["Hearth", "OPcache"])
def test_a_script_cache_that_is_too_small_gets_a_larger_size(tmp_path, size, cache):
    for number in range(12_000_000 // size):
        write(tmp_path / f"{number}.php", f"<?php return '{number}{'x' * size}';")
    with fpm([*cache, "opcache.memory_consumption=8", "opcache.interned_strings_buffer=0"]) as server:
        for _ in range(10):
            server.run(f"foreach (glob('{tmp_path}/*.php') as $file) {{ require $file; }}")
        assert ask(server, tmp_path) == {"script-cache-small": "opcache.memory_consumption=16"}


def test_a_named_segment_that_is_too_small_is_seen_without_asking_a_pool(machine, open_folder):
    settings = [f"hearth.segment={open_folder}/cache", "apc.shm_size=2M"]
    place = machine.add("90-site.ini", *settings)
    with fpm([*HEARTH, *settings]) as server:
        server.run("apcu_store('large', str_repeat('x', 3 << 20));")
        assert places(machine.examine()) == [("user-cache-small", place)]


def test_the_status_page_fails_the_same_checks(tmp_path):
    page = ROOT / "web/apc.php"
    with fpm([*HEARTH, f"hearth.segment={tmp_path}/missing/cache", "apc.smart=1", "opcache.enable=0"]) as server:
        shown = server.get(page, "format=json")
        assert [check["id"] for check in json.loads(shown)["checks"]] == list(ask(server, tmp_path))
        assert len(json.loads(shown)["checks"]) == 3 and tmp_path.name not in shown


def test_a_pool_that_only_lacks_a_restart_is_told_so(machine):
    machine.add("90-site.ini", "apc.smart=1")
    with machine.running():
        assert not machine.examine("--fpm", machine.socket, kind="running")["changed_since_start"]
        time.sleep(1.05), (machine.fpm / "conf.d/90-site.ini").unlink()
        assert b"changed since it started" in run(machine.command("--fpm", machine.socket), 1).stdout


def test_a_pool_is_asked_over_tcp(machine):
    port = free_port()
    write(machine.pool, POOL.format(socket=f"127.0.0.1:{port}"))
    place = machine.add_to_pool("php_value[apc.ttl]=5")
    with machine.running():
        for address in (str(port), f"127.0.0.1:{port}"):
            assert places(machine.examine("--fpm", address, kind="running")) == [("no-effect", place)]


@pytest.mark.parametrize(
    ("reply", "complaint"),
    [(b"HTTP/1.1 400 Bad Request\r\n\r\n", "does not speak FastCGI"), (b"", "has hung up"), (None, "does not answer")],
)
def test_what_is_no_working_pool_is_an_error(machine, reply, complaint):
    command = machine.command("--fpm", machine.socket, settings=[*HEARTH, "default_socket_timeout=1"])
    assert b"cannot connect" in run(command, 3).stderr

    def answer():
        with listener.accept()[0] as link:
            link.recv(4096), link.sendall(reply)

    with socket.socket(socket.AF_UNIX) as listener:
        listener.bind(str(machine.socket)), listener.listen()
        if reply is not None:
            threading.Thread(target=answer, daemon=True).start()
        assert complaint in run(command, 3).stderr.decode()


@pytest.mark.parametrize("function", ["hearth_status", "hearth_warnings"])
def test_checks_that_are_blinded_fail(machine, function):
    place = machine.add("90-site.ini", f"disable_functions={function},ini_get,ini_get_all,php_ini_scanned_files")
    assert places(machine.examine()) == [("status-disabled", place)]


def test_the_manual_lists_every_kind_of_problem():
    sources = "".join(
        part.read_text() for part in [*ROOT.glob("tools/checks/each/*"), *ROOT.glob("tools/command/doctor/*")]
    )
    kinds = re.findall(r"""(?:new Finding\(\s*|curedBy\([^;]*?, |[?:>] \[\s*)'([a-z-]+)', *\s*[$'"]""", sources)
    table = section("docs/command.md", "Is it working?")
    listed = re.findall(r"`([a-z-]+)`", " ".join(re.findall(r"^\| (`.*?) \|", table, re.M)))
    assert set(kinds) == set(listed)
