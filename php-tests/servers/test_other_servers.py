"""Both caches under Apache's mod_php, php-cgi and the built-in server."""

import json
import signal
import subprocess
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from harness.fpm import Server
from harness.php import APCU, HEARTH, OPCACHE, PHP_CGI, flags, php, wait_for, write
from harness.servers import process_group
from harness.web import apache, built_in

PROTECTED = [*HEARTH, "opcache.protect_memory=1", "hearth.protect_values=strict"]
ROLES = {
    "alone": (PROTECTED, "enabled"),
    "taken over": ([*OPCACHE, *PROTECTED, "hearth.script_cache=on"], "enabled"),
    "beside OPcache": ([*OPCACHE, *PROTECTED], "left to OPcache"),
}
LIBRARY = """<?php
    class Basket extends ArrayObject { const KIND = 'basket'; }
    function shopping() { return ['list' => range(1, 50), 'in' => new Basket([Basket::KIND])]; }
"""
PAGE = """<?php
    require __DIR__ . '/library.php';
    $held = apcu_entry('shopping', 'shopping');
    $visits = apcu_inc('visits');
    $folder = __DIR__ . '/signals';
    if (isset($_GET['hold'])) {
        touch("$folder/holding");
        for ($i = 0; $i < 3000 && !file_exists("$folder/release"); $i++) { usleep(10000); }
    }
    usleep((int) ($_GET['pause'] ?? 0));
    echo json_encode([
        'intact' => $held == shopping() && iterator_count(new APCUIterator('/^visits$/')) === 1,
        'visits' => $visits,
        'pid' => getmypid(),
        'state' => hearth_status()['script_cache']['state'],
        'hits' => opcache_get_status(false)['opcache_statistics']['hits'],
    ]);
"""


@pytest.fixture
def docroot(open_folder):
    (open_folder / "signals").mkdir()
    (open_folder / "signals").chmod(0o777)
    write(open_folder / "library.php", LIBRARY)
    write(open_folder / "index.php", PAGE)
    return open_folder


def parse(body):
    page = json.loads(body)
    assert page["intact"]
    return page


def visit(server, query=""):
    return parse(server.get(f"/index.php?{query}"))


def assert_workers_share_fresh_caches(request):
    assert request("")["hits"] == 0
    with ThreadPoolExecutor(3) as clients:
        pages = list(clients.map(request, ["pause=30000"] * 12))
    assert sorted(page["visits"] for page in pages) == list(range(2, 14))
    assert len({page["pid"] for page in pages}) > 1
    # Two files a request. A worker that compiled its own would fall short.
    assert request("")["hits"] == 2 * 13


def assert_quiet(server):
    assert not [line for line in server.log().splitlines() if "exit signal" in line or "Warning" in line]


def segment(folder):
    return [*PROTECTED, f"hearth.segment={folder}/cache"]


def test_apache_children_share_both_caches_before_and_after_a_restart(docroot):
    with apache(PROTECTED, docroot) as server:
        assert_workers_share_fresh_caches(lambda query: visit(server, query))
        server.restart()
        assert_workers_share_fresh_caches(lambda query: visit(server, query))
        assert_quiet(server)


@pytest.mark.parametrize("role", ROLES)
def test_apache_restarts_start_afresh_and_leak_no_mapping(role, docroot):
    def shared_mappings():
        return Path(f"/proc/{server.master.pid}/maps").read_text().count("s 0")

    settings, state = ROLES[role]
    with apache(settings, docroot) as server:
        at_first = shared_mappings()
        for how in [signal.SIGUSR1, signal.SIGUSR1, signal.SIGHUP, signal.SIGUSR1]:
            server.restart(how)
            first, second = visit(server), visit(server)
            assert (first["visits"], second["visits"], second["hits"], second["state"]) == (1, 2, 2, state)
        assert shared_mappings() == at_first > 0
        assert_quiet(server)


def test_a_graceful_restart_applies_new_settings(docroot):
    write(docroot / "size.php", "<?php echo round(apcu_sma_info()['seg_size'] / 2 ** 20);")
    write(docroot / "loaded.php", "<?php echo json_encode(extension_loaded('hearth'));")
    with apache(PROTECTED, docroot) as server:
        for settings, state in [*ROLES.values(), *reversed(ROLES.values())]:
            server.restart(settings=settings)
            assert [(page["state"], page["hits"]) for page in (visit(server), visit(server))] == [
                (state, 0),
                (state, 2),
            ]
        server.restart(settings=[*OPCACHE, *APCU])
        assert server.get("/loaded.php") == "false"
        server.restart(settings=[*PROTECTED, "apc.shm_size=48M"])
        assert (server.get("/size.php"), visit(server)["state"]) == ("48", "enabled")
        assert_quiet(server)


@pytest.mark.parametrize("caches", [APCU + HEARTH, HEARTH + APCU])
def test_apcu_enabled_at_a_graceful_restart_gets_the_message(caches, docroot):
    write(docroot / "count.php", "<?php echo apcu_inc('n');")
    with apache(HEARTH, docroot) as server:
        server.restart(settings=[*caches, "log_errors=1", "display_errors=0"])
        assert [server.get("/count.php"), server.get("/count.php")] == ["1", "2"]
        assert (server.log().count("phpdismod apcu"), server.log().count("already loaded")) == (1, 0)


@pytest.mark.parametrize("is_named", [False, True])
def test_a_request_outlives_graceful_restarts(is_named, docroot):
    with apache(segment(docroot) if is_named else PROTECTED, docroot) as server, ThreadPoolExecutor(1) as client:
        visit(server)
        held = client.submit(visit, server, "hold")
        wait_for((docroot / "signals/holding").exists, "the request")
        server.restart()
        server.restart()
        assert visit(server)["visits"] == (3 if is_named else 1)
        (docroot / "signals/release").touch()
        assert held.result()["visits"] == 2
        assert_quiet(server)


@pytest.mark.parametrize("opcache", [[], OPCACHE])
def test_a_segment_outlives_apache_and_is_shared_with_commands(opcache, docroot):
    with apache([*opcache, *segment(docroot)], docroot) as server:
        descriptors = Path(f"/proc/{server.master.pid}/fd")
        at_first = len(list(descriptors.iterdir()))
        for count, how in enumerate([signal.SIGUSR1, signal.SIGHUP, signal.SIGUSR1], 1):
            assert visit(server)["visits"] == count
            server.restart(how)
        assert len(list(descriptors.iterdir())) == at_first
        assert php(segment(docroot), "-r", "echo apcu_inc('visits');") == "4"
        assert visit(server)["visits"] == 5
        assert_quiet(server)
    with apache(segment(docroot), docroot) as server:
        assert visit(server)["visits"] == 6


def test_fastcgi_children_share_both_caches(docroot):
    command = [PHP_CGI, *flags([*PROTECTED, "cgi.force_redirect=0"]), "-b", f"{docroot}/www.sock"]
    with process_group(command, docroot / "fpm.log", {"PHP_FCGI_CHILDREN": "3"}) as master:
        server = Server(master, docroot)
        wait_for(lambda: master.poll() is not None or server.workers(), "php-cgi")
        assert_workers_share_fresh_caches(lambda query: parse(server.get(docroot / "index.php", query)))
        assert server.log() == ""


@pytest.mark.parametrize(("is_named", "expected"), [(False, [1, 1]), (True, [1, 2])])
def test_plain_cgi_keeps_values_only_in_a_segment(is_named, expected, docroot):
    command = [PHP_CGI, *flags(segment(docroot) if is_named else PROTECTED)]
    request = {"REQUEST_METHOD": "GET", "REDIRECT_STATUS": "200", "SCRIPT_FILENAME": f"{docroot}/index.php"}
    answers = [subprocess.check_output(command, env=request, text=True) for _ in expected]
    assert [parse(answer.partition("\n\n")[2])["visits"] for answer in answers] == expected


def test_the_built_in_server_caches_without_the_cli_settings(docroot):
    with built_in(PROTECTED, docroot) as server:
        assert [(page["visits"], page["hits"]) for page in (visit(server), visit(server))] == [(1, 0), (2, 2)]


def test_the_built_in_servers_workers_share_both_caches(docroot):
    with built_in(PROTECTED, docroot, workers=3) as server:
        assert_workers_share_fresh_caches(lambda query: visit(server, query))
        assert_quiet(server)
