"""The YOURLS plugin inside a real YOURLS, under PHP-FPM on MariaDB. `make test-yourls` runs these."""

import os
import signal
import subprocess
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path

import pytest

from harness.fpm import fpm
from harness.php import HEARTH, php, wait_for
from harness.sites import mariadb
from harness.yourls import CACHES, Database, install

CHECKOUT = os.environ.get("YOURLS_DIR", "")
pytestmark = pytest.mark.skipif(not CHECKOUT, reason="NOT RUN: needs YOURLS, see `make test-yourls`")

LINKS = 100
FIRST = (301, "https://example.org/0")
UNKNOWN = (302, "http://localhost")
on_both_caches = pytest.mark.parametrize("server", CACHES, indirect=True)


@pytest.fixture
def database(running_database):
    return running_database


@pytest.fixture
def site(database, tmp_path):
    site = install(Path(CHECKOUT), tmp_path / "yourls", database, LINKS)
    site.add_plugin()
    return site


@pytest.fixture
def server(request, site):
    # The tests rewrite the configuration between requests.
    with fpm([*CACHES[getattr(request, "param", "hearth")], *site.settings, "opcache.revalidate_freq=0"], 2) as server:
        yield server


@contextmanager
def links_locked(database):
    """Holds up every write to a link."""
    with subprocess.Popen(database.client(), stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as client:
        print("BEGIN; SELECT COUNT(*) FROM yourls_url FOR UPDATE;", file=client.stdin, flush=True)
        client.stdout.readline()
        yield


def kill(server):
    for pid in [server.master.pid, *server.workers()]:
        with suppress(ProcessLookupError):
            os.kill(pid, signal.SIGKILL)


@pytest.mark.parametrize("links", [1, LINKS])
def test_ten_thousand_redirects_across_restarts_are_counted_exactly(site, database, tmp_path, links):
    # The load limit is off, since it would put off the very flushes whose queries are counted.
    site.configure(YAPC_MAX_LOAD=0)
    lasting = [*CACHES["hearth"], f"hearth.segment={tmp_path}/segment", *site.settings]
    waiting = [n % links for n in range(10000)]
    expected = {f"link{n}": str(count) for n, count in Counter(waiting).items()}
    before, restarts, carried = database.questions(), 0, 0

    def follow(server, number):
        try:
            answer = site.follow(server, f"link{number}")
        except (ConnectionError, FileNotFoundError):
            return False
        assert answer in [(301, f"https://example.org/{number}"), (502, "")]
        return answer[0] == 301

    while waiting:
        wave, waiting = waiting[:1500], waiting[1500:]
        with fpm(lasting, workers=8) as server, ThreadPoolExecutor(16) as visitors:
            carried += server.run("return iterator_count(new APCUIterator('/:record:/'));")
            visits = [visitors.submit(follow, server, number) for number in wave]
            if restarts % 2:
                # A graceful stop amid the traffic. Those turned away try again.
                visits[len(visits) * 2 // 3].result()
                server.master.send_signal(signal.SIGQUIT)
                server.master.wait()
            waiting += [number for number, visit in zip(wave, visits, strict=True) if not visit.result()]
            if server.master.poll() is None:
                kill(server)
        restarts += 1
    with fpm(lasting) as server:
        assert site.api(server, "flushcache")[0] == 200

    queries = (database.questions() - before) / 10000
    print(f"\n{links} links, {restarts} restarts, {carried} records carried over: {queries:.3f} queries a redirect")
    assert database.totals() == (10000, 10000)
    assert dict(database.rows("SELECT keyword, clicks FROM yourls_url WHERE clicks")) == expected
    assert dict(database.rows("SELECT shorturl, COUNT(*) FROM yourls_log GROUP BY shorturl")) == expected
    assert carried > 0
    assert queries < 0.5


@on_both_caches
def test_concurrent_redirects_are_counted_exactly(site, server, database):
    site.configure(YAPC_MAX_LOAD=0)
    with ThreadPoolExecutor(8) as visitors:
        assert set(visitors.map(lambda _: site.follow(server, "link0"), range(500))) == {FIRST}
    assert database.totals() > (400, 400)
    site.api(server, "flushcache")
    assert database.totals() == (500, 500)


def test_a_buffered_log_row_is_the_one_yourls_writes(site, server, database):
    headers = {"HTTP_REFERER": "https://example.org/?q='\"" + "r" * 300, "HTTP_USER_AGENT": "It's <b>'); --" * 30}
    site.follow(server, "link0", HTTP_CF_IPCOUNTRY="NZ", **headers)
    site.api(server, "flushcache")
    site.configure(YAPC_SKIP_CLICKTRACK=True)
    site.follow(server, "link0", HTTP_CF_IPCOUNTRY="NZ", **headers)
    buffered, direct = database.rows("SELECT shorturl, referrer, user_agent, ip_address, country_code FROM yourls_log")
    assert buffered == direct


@on_both_caches
def test_links_are_cached_until_they_change(site, server, database):
    assert site.follow(server, "link0") == FIRST
    database.rows("UPDATE yourls_url SET url = 'https://example.org/unseen' WHERE keyword = 'link0'")
    assert site.follow(server, "link0") == FIRST

    site.as_admin(server, "yourls_edit_link('https://example.org/edited', 'link0', 'link0', 'Title');")
    assert site.follow(server, "link0") == (301, "https://example.org/edited")

    site.as_admin(server, "yourls_edit_link_title('link0', 'Changed');")
    assert server.run(site.loading("return yourls_get_keyword_title('link0');")) == "Changed"

    assert site.follow(server, "renamed") == UNKNOWN
    site.as_admin(server, "yourls_edit_link('https://example.org/edited', 'link0', 'renamed', 'Title');")
    assert site.follow(server, "link0") == UNKNOWN
    assert site.follow(server, "renamed") == (301, "https://example.org/edited")
    site.api(server, "flushcache")
    assert database.number("SELECT clicks FROM yourls_url WHERE keyword = 'renamed'") == 4

    site.follow(server, "renamed")
    site.as_admin(server, "yourls_delete_link_by_keyword('renamed');")
    assert site.follow(server, "renamed") == UNKNOWN
    assert site.api(server, "shorturl", url="https://example.org/new", keyword="renamed", title="New")[0] == 200
    assert site.follow(server, "renamed") == (301, "https://example.org/new")
    site.api(server, "flushcache")
    assert database.number("SELECT clicks FROM yourls_url WHERE keyword = 'renamed'") == 1


def test_a_rename_is_refused_while_its_clicks_cannot_be_written(site, server, database):
    site.follow(server, "link0")
    database.rows("RENAME TABLE yourls_log TO away")
    answer = site.as_admin(server, "return yourls_edit_link('https://example.org/0', 'link0', 'renamed', 'Title');")
    assert answer["status"] == "fail" and "yourls_log&#039; doesn&#039;t exist" in answer["message"]
    assert site.api(server, "flushcache")[0] == 503
    database.rows("RENAME TABLE away TO yourls_log")
    assert site.follow(server, "link0") == FIRST
    assert site.api(server, "flushcache")[1]["clicks"] == 2


def test_a_click_during_a_rename_is_not_left_behind(site, server, database):
    site.activate("yourls_add_action('pre_edit_link', fn () => yourls_update_clicks('link0'));")
    site.as_admin(server, "yourls_edit_link('https://example.org/0', 'link0', 'renamed', 'Title');")
    assert database.number("SELECT clicks FROM yourls_url WHERE keyword = 'renamed'") == 1


def test_setting_the_clicks_replaces_those_buffered(site, server, database):
    site.follow(server, "link0")
    site.as_admin(server, "yourls_update_clicks('link0', 50);")
    site.api(server, "flushcache")
    assert database.totals() == (50, 1)
    assert int(server.run(site.loading("return yourls_get_keyword_clicks('link0');"))) == 50


def test_the_statistics_page_reads_the_database(site, server):
    site.configure(YOURLS_PRIVATE=False)
    site.activate("yourls_add_action('load_template_infos', fn () => die('=' . yourls_get_keyword_clicks('link0')));")
    site.follow(server, "link0")
    site.api(server, "flushcache")
    assert server.get(site.root / "yourls-loader.php", REQUEST_URI="/link0+") == "=1"


@on_both_caches
def test_options_are_cached_until_they_change(site, server, database):
    def read():
        return server.run(site.loading("return yourls_get_option('colour');"))

    assert read() is False
    site.as_admin(server, "yourls_add_option('colour', ['red']);")
    assert read() == ["red"]
    database.rows("UPDATE yourls_options SET option_value = 'unseen' WHERE option_name = 'colour'")
    assert read() == ["red"]
    server.run(site.loading("yourls_update_option('colour', 'green');"))
    assert read() == "green"
    site.as_admin(server, "yourls_delete_option('colour');")
    assert [read(), read()] == [False, False]
    assert server.run(site.loading("return yourls_update_option('core_version_checks', 'made');")) is True


def test_reads_expire(site, server, database):
    site.configure(APC_CACHE_READ_TIMEOUT=1)
    site.follow(server, "link0")
    database.rows("UPDATE yourls_url SET url = 'https://example.org/later' WHERE keyword = 'link0'")
    time.sleep(2.1)
    assert site.follow(server, "link0") == (301, "https://example.org/later")


@pytest.mark.parametrize(
    ("constants", "statuses"),
    [
        ({}, [403, 200, 200]),
        ({"YAPC_API_USER": "cron"}, [403, 403, 200]),
        ({"APC_CACHE_API_USER": False}, [403, 403, 403]),
        ({"YOURLS_PRIVATE": False}, [200, 200, 200]),
        ({"YOURLS_PRIVATE": False, "YAPC_API_USER": "cron"}, [403, 403, 200]),
    ],
)
def test_flushcache_is_for_those_allowed(site, server, database, constants, statuses):
    site.configure(**constants)
    for clicks, (user, status) in enumerate(zip([None, "admin", "cron"], statuses, strict=True), start=1):
        site.follow(server, "link0")
        assert site.api(server, "flushcache", user)[0] == status
        assert database.totals() == ((clicks, clicks) if status == 200 else (0, 0))


@pytest.mark.parametrize(
    ("constants", "at_once", "flushed"),
    [
        ({}, (0, 0), (3, 3)),
        ({"YAPC_STATS_SHUNT": "none"}, (3, 3), (3, 3)),
        ({"YAPC_STATS_SHUNT": "drop"}, (0, 0), (0, 0)),
        ({"YAPC_SKIP_CLICKTRACK": True, "YAPC_STATS_SHUNT": "drop"}, (3, 3), (3, 3)),
        ({"YOURLS_NOSTATS": True}, (0, 0), (3, 0)),
        ({"YAPC_MAX_BUFFERED": 2, "YAPC_WRITE_CACHE_TIMEOUT": 0, "YAPC_MAX_UPDATES": 0}, (2, 2), (3, 3)),
        ({"YAPC_MAX_BUFFERED": 4}, (3, 3), (3, 3)),
    ],
)
def test_clicks_go_where_the_settings_say(site, server, database, constants, at_once, flushed):
    site.configure(**constants)
    assert [site.follow(server, "link0") for _ in range(3)] == [FIRST] * 3
    assert database.totals() == at_once
    site.api(server, "flushcache")
    assert database.totals() == flushed


@pytest.mark.parametrize("constants", [{"YAPC_MAX_CLICKS": 1, "YAPC_MAX_LOAD": 0}, {"YAPC_STATS_SHUNT": "none"}])
def test_redirect_first_answers_before_the_database_does(site, server, database, constants):
    site.configure(YAPC_REDIRECT_FIRST=True, YAPC_REDIRECT_FIRST_CODE=307, **constants)
    with links_locked(database):
        assert [site.follow(server, "link0") for _ in range(2)] == [(307, FIRST[1])] * 2
        assert database.totals() == (0, 0)
    wait_for(lambda: database.totals() == (2, 2), "the writes")


def test_the_redirect_code_needs_redirect_first(site, server):
    site.configure(YAPC_REDIRECT_FIRST_CODE=307)
    assert site.follow(server, "link0") == FIRST


def test_another_plugin_can_still_decline_a_click(site, server, database):
    site.activate("yourls_add_filter('shunt_update_clicks', fn () => true);")
    site.follow(server, "link0")
    site.api(server, "flushcache")
    assert database.totals() == (0, 1)


def test_cached_links_redirect_and_count_while_the_database_is_down(tmp_path):
    with mariadb(tmp_path) as link:
        site = install(Path(CHECKOUT), tmp_path / "yourls", Database(link), 1)
    site.add_plugin()
    site.configure(YAPC_MAX_LOAD=0)
    with fpm([*CACHES["hearth"], *site.settings]) as server:
        with mariadb(tmp_path):
            site.follow(server, "link0")
        assert [site.follow(server, "link0") for _ in range(49)] == [FIRST] * 49
        assert "the flush failed" in server.log()
        assert site.follow(server, "uncached")[0] == 503
        with mariadb(tmp_path):
            site.api(server, "flushcache")
            assert site.database.totals() == (50, 50)


def test_a_cached_redirect_makes_no_connection(site, server, database):
    site.follow(server, "link0")
    before = database.number("SHOW GLOBAL STATUS LIKE 'Connections'")
    assert site.follow(server, "link0") == FIRST
    assert database.number("SHOW GLOBAL STATUS LIKE 'Connections'") == before + 1  # this test's own
    assert "MariaDB" in server.run(site.loading("return yourls_get_db('read-test')->mysql_version();"))
    assert server.run(site.loading("return yourls_get_db('read-test')->get_emulate_state();")) is True


def test_the_plugin_works_without_its_database_file(site, server, database):
    (site.root / "user/db.php").unlink()
    assert [site.follow(server, "link0") for _ in range(3)] == [FIRST] * 3
    assert site.api(server, "flushcache")[1]["clicks"] == 3
    assert database.totals() == (3, 3)


def test_a_site_without_tables_is_sent_to_the_installer(site, server, database):
    database.empty()
    assert site.follow(server, "link0") == (307, "http://localhost/admin/install.php")


def test_a_command_with_a_cache_of_its_own_writes_directly(site, database):
    php([*HEARTH, *site.settings], "-r", site.loading("yourls_update_clicks('link0'); yourls_log_redirect('link0');"))
    assert database.totals() == (1, 1)


def test_the_prefix_and_debug_settings_take_effect(site, server):
    site.configure(YAPC_ID="mine/", YAPC_DEBUG=True)
    site.follow(server, "link0")
    keys = server.run("return array_keys(iterator_to_array(new APCUIterator()));")
    assert {key[:5] for key in keys} == {"mine/"}
    wait_for(lambda: "hearth-cache: the keyword link0 is not cached" in server.log(), "the log")


def test_the_admin_is_told_when_the_buffer_can_be_evicted(site, server):
    assert site.notices(server) == ""
    site.configure(YAPC_ID="<mine>")
    assert "add &lt;mine&gt;buffer: to hearth.keep_prefixes" in site.notices(server)


@pytest.mark.parametrize(
    ("cache", "constants", "reason"),
    [(HEARTH, {"YAPC_MAX_LOAD": "high"}, "YAPC_MAX_LOAD must be a number"), ([], {}, "it needs Hearth or APCu")],
)
def test_yourls_runs_uncached_when_the_plugin_cannot_start(site, database, cache, constants, reason):
    site.configure(**constants)
    with fpm([*cache, *site.settings]) as server:
        assert site.follow(server, "link0") == FIRST
        assert database.totals() == (1, 1)
        assert reason in site.notices(server)
        wait_for(lambda: reason in server.log(), "the log")
